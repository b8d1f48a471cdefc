import type { NatsConnection } from '@nats-io/transport-node';
import { type Bus, checkBrokerHealth, SYSTEM_USER } from '@waggle/bus';
import { type DialOptions, dial } from '@waggle/nats';
import type { BrokerProblem } from '@waggle/protocol';

const CHECK_MS = 2000;

export interface SystemLogin extends Pick<DialOptions, 'servers' | 'password' | 'tls' | 'waitMs'> {
  readonly issuerSeed: string;
}

/** The gateway's connection to the brokers' system account, through which it follows their health. */
export class SystemConnection {
  problems: BrokerProblem[] = [];
  /** Whether so many brokers have a full disk that the rest are no majority. */
  isOutOfDisk = false;
  private readonly timer: NodeJS.Timeout;

  private constructor(
    private readonly bus: Bus,
    readonly nats: NatsConnection,
  ) {
    const warn = (err: unknown): void =>
      bus.log.warn({ err }, "could not check the brokers' health");
    this.timer = setInterval(() => this.check().catch(warn), CHECK_MS);
  }

  static async open(
    bus: Bus,
    { servers, password, tls, waitMs }: SystemLogin,
  ): Promise<SystemConnection> {
    const login = { servers, password, tls, waitMs, user: SYSTEM_USER, name: SYSTEM_USER };
    return new SystemConnection(bus, await dial({ ...login, log: bus.log }));
  }

  close(): Promise<void> {
    clearInterval(this.timer);
    return this.nats.close();
  }

  private async check(): Promise<void> {
    const { bus, nats } = this;
    const health = await checkBrokerHealth(nats);
    this.problems = [...health].flatMap(([broker, { problem }]) =>
      problem ? { broker, problem } : [],
    );
    const full = [...health.values()].filter(({ isOutOfDisk }) => isOutOfDisk);
    this.isOutOfDisk = 2 * full.length >= bus.replicas;
    // The main connection moves away from a broker that is cut off. This one reconnects too, when
    // it cannot hear from the main connection's broker.
    const main = bus.nats.info?.server_name ?? '';
    const isApart = health.size > 0 && !health.has(main) && nats.info?.server_name !== main;
    if (isApart && bus.isConnected() && bus.quorum.isReached) await nats.reconnect();
  }
}
