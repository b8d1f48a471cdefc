import { BUCKETS, Bucket, type Bus } from '@waggle/bus';
import { LeaseTable } from '@waggle/protocol';
import type { Child } from './child.ts';
import { ISSUER, passwordOf, startNatsCluster } from './nats-cluster.ts';
import { NatsServer, openBus } from './nats-server.ts';
import { TEST_PARTITIONS } from './partitions.ts';
import { freePort, type Sandbox } from './sandbox.ts';
import { until } from './until.ts';
import { Waggle } from './waggle.ts';

export const SERVICES = ['gateway', 'ingest', 'dispatch', 'delivery', 'coordinator'] as const;
export type Service = (typeof SERVICES)[number];
export type Counts = Partial<Record<Service, number>>;

/** One `waggle serve` process, and the way to start it again as it was. */
export class Replica {
  child!: Child;
  /** Every process that it has been. */
  readonly lives: Child[] = [];

  constructor(
    private readonly launch: () => Child,
    /** A gateway's gRPC port. */
    readonly port: number,
    readonly monitorUrl: string,
  ) {}

  get url(): string {
    return `127.0.0.1:${this.port}`;
  }

  /** Kills it first, if it is running. */
  async start(): Promise<this> {
    await this.child?.kill();
    this.child = this.launch();
    this.lives.push(this.child);
    // In the fault run it may have to wait out several outages in a row.
    await this.child.says(/\n/, 'stdout', 300_000);
    return this;
  }
}

/** The services as separate processes, around brokers of the test's own. */
export class Cluster extends Waggle {
  readonly replicas: Record<Service, Replica[]> = {
    gateway: [],
    ingest: [],
    coordinator: [],
    dispatch: [],
    delivery: [],
  };
  private connection: Promise<Bus> | undefined;

  constructor(
    sandbox: Sandbox,
    readonly nodes: NatsServer[],
    env: NodeJS.ProcessEnv = {},
  ) {
    const url = nodes.map((node) => node.url).join();
    super(sandbox, {
      WAGGLE_NATS_URL: url,
      WAGGLE_NATS_REPLICAS: String(nodes.length),
      WAGGLE_NATS_WAIT: '0',
      ...env,
    });
  }

  /** Around one broker. */
  static async start(
    sandbox: Sandbox,
    counts: Counts = {},
    env: NodeJS.ProcessEnv = {},
  ): Promise<Cluster> {
    const nodes = [await NatsServer.start(sandbox)];
    return new Cluster(sandbox, nodes, { ...TEST_PARTITIONS, ...env }).launch(counts);
  }

  /** Around three, as in compose, with no service started yet. */
  static async replicated(sandbox: Sandbox, env: NodeJS.ProcessEnv = {}): Promise<Cluster> {
    return new Cluster(sandbox, await startNatsCluster(sandbox), env);
  }

  get url(): string {
    return this.first('gateway').url;
  }

  get nats(): NatsServer {
    return this.nodes[0] as NatsServer;
  }

  /** One of each, unless `counts` says otherwise. */
  async launch(counts: Counts = {}): Promise<this> {
    await Promise.all(
      SERVICES.flatMap((service) =>
        Array.from({ length: counts[service] ?? 1 }, () => this.add(service)),
      ),
    );
    return this;
  }

  first(service: Service): Replica {
    const [replica] = this.replicas[service];
    if (!replica) throw new Error(`there is no ${service}`);
    return replica;
  }

  /** The environment that logs in to the brokers as that user. A single broker needs none. */
  login(user: string): NodeJS.ProcessEnv {
    if (this.nodes.length === 1) return {};
    const doorkeeper = {
      WAGGLE_NATS_ISSUER_SEED: ISSUER.seed,
      WAGGLE_NATS_DOORKEEPER_PASSWORD: passwordOf('doorkeeper'),
    };
    return {
      WAGGLE_NATS_USER: user,
      WAGGLE_NATS_PASSWORD: passwordOf(user),
      ...(user === 'gateway' && doorkeeper),
    };
  }

  async add(service: Service): Promise<Replica> {
    const [port, monitor] = [await freePort(), await freePort()];
    const ports = `--http-port 0 --grpc-port ${port} --monitor-port ${monitor}`.split(' ');
    const launch = (): Child => {
      const child = this.spawn(['serve', service, '--json', ...ports], {
        env: this.login(service),
      });
      // At the end of a test there is nothing to hand over, and a graceful stop would wait for brokers that have gone.
      this.sandbox.onClose(() => child.kill());
      return child;
    };
    const replica = new Replica(launch, port, `http://127.0.0.1:${monitor}`);
    this.replicas[service].push(replica);
    return replica.start();
  }

  /** On three nodes it has the rights of the backup user. */
  bus(): Promise<Bus> {
    const { WAGGLE_NATS_USER: user, WAGGLE_NATS_PASSWORD: password } = this.login('backup');
    this.connection ??= openBus(this.sandbox, this.nodes.map(({ url }) => url).join(), {
      name: 'backup',
      user,
      password,
    });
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

  /** What should never be in a service's log, whatever is done to it. */
  complaints(): string[] {
    const lives = Object.values(this.replicas).flatMap((replicas) =>
      replicas.flatMap((replica) => replica.lives),
    );
    const lines = lives.flatMap(({ stderr }) => stderr.split('\n'));
    return lines.filter(
      (line) => /Permissions Violation|a call failed|wgl_/.test(line) || /^\s+at /.test(line),
    );
  }
}
