import { BUCKETS, Bucket, type Bus } from '@waggle/bus';
import { LeaseTable } from '@waggle/protocol';
import type { Child } from './child.ts';
import { NatsServer, openBus } from './nats-server.ts';
import { freePort, type Sandbox } from './sandbox.ts';
import { until } from './until.ts';
import { Waggle } from './waggle.ts';

export type Service = 'gateway' | 'dispatch' | 'delivery';

/** One `waggle serve` process, and the way to start it again as it was. */
export class Replica {
  child!: Child;

  constructor(
    private readonly launch: () => Child,
    /** A gateway's gRPC address. */
    readonly url: string,
  ) {}

  /** Kills it first, if it is running. */
  async start(): Promise<this> {
    await this.child?.kill();
    this.child = this.launch();
    await this.child.says(/\n/);
    return this;
  }
}

/** The services as separate processes, around a broker of the test's own. */
export class Cluster extends Waggle {
  readonly replicas: Record<Service, Replica[]> = { gateway: [], dispatch: [], delivery: [] };
  nats!: NatsServer;
  private connection: Promise<Bus> | undefined;

  static async start(
    sandbox: Sandbox,
    counts: Partial<Record<Service, number>> = {},
    env: NodeJS.ProcessEnv = {},
  ): Promise<Cluster> {
    const nats = await NatsServer.start(sandbox);
    const cluster = new Cluster(sandbox, { WAGGLE_NATS_URL: nats.url, ...env });
    cluster.nats = nats;
    const services: Service[] = ['gateway', 'dispatch', 'delivery'];
    await Promise.all(
      services.flatMap((service) =>
        Array.from({ length: counts[service] ?? 1 }, () => cluster.add(service)),
      ),
    );
    return cluster;
  }

  get url(): string {
    return this.first('gateway').url;
  }

  first(service: Service): Replica {
    const [replica] = this.replicas[service];
    if (!replica) throw new Error(`there is no ${service}`);
    return replica;
  }

  async add(service: Service): Promise<Replica> {
    const port = await freePort();
    const args = ['serve', service, '--json', '--http-port', '0', '--grpc-port', String(port)];
    const replica = new Replica(() => this.spawn(args), `127.0.0.1:${port}`);
    this.replicas[service].push(replica);
    return replica.start();
  }

  bus(): Promise<Bus> {
    this.connection ??= openBus(this.sandbox, this.nats.url);
    return this.connection;
  }

  /** Waits until that many replicas of a service share all of its partitions. */
  async balanced(service: Service, replicas: number): Promise<LeaseTable> {
    const tables = await Bucket.open(await this.bus(), BUCKETS.cluster, LeaseTable);
    return until(`${service} is spread over ${replicas} replicas`, async () => {
      const { value: table } = await tables.get(`leases.${service}`);
      const owners = new Set(table?.leases.map(({ replica }) => replica));
      return (
        owners.size === replicas && !owners.has('') && table?.heartbeats.size === replicas && table
      );
    });
  }
}
