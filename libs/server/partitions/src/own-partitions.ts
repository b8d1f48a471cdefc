import { BUCKETS, Bucket, type Bus, rebalanceSubject } from '@waggle/bus';
import { LeaseTable } from '@waggle/protocol';
import type { Health } from '@waggle/telemetry';
import { HeartbeatMonitor } from './heartbeat-monitor.ts';
import { beat, heldBy, keptBy } from './lease-table.ts';
import { type OpenPartition, PartitionWorker } from './partition-worker.ts';

const HEARTBEAT_MS = 1000;
/** A replica with no heartbeat for this long loses its partitions. It times this too, and stops serving them. */
const LEASE_MS = 4000;
/** While the table is out of reach, a replica grants itself this much more time at each heartbeat. */
const EXTENSION_MS = 2 * HEARTBEAT_MS;
const STUCK_MS = 60_000;

export interface OwnershipOptions {
  service: string;
  /**
   * For a replica that is known to be the only one under this name, such as the holder of a home's
   * lock. It takes over from its earlier self at once.
   */
  instanceName?: string | undefined;
  open: OpenPartition;
}

export interface Ownership extends Health {
  /** Finishes the work in flight, then hands every partition over. */
  stop(): Promise<void>;
}

/** Works on a fair share of the partitions, alongside the service's other replicas. */
export async function ownPartitions(bus: Bus, options: OwnershipOptions): Promise<Ownership> {
  const replica = new Replica(
    bus,
    await Bucket.open(bus, BUCKETS.cluster, LeaseTable, { disposable: true }),
    options,
  );
  await replica.join();
  return replica;
}

class Replica implements Ownership {
  private readonly me: string;
  private readonly workers = new Map<number, PartitionWorker>();
  private readonly retiring = new Map<number, Promise<void>>();
  private readonly monitor = new HeartbeatMonitor(LEASE_MS, 1.5 * HEARTBEAT_MS);
  private table: LeaseTable = LeaseTable.create();
  private validUntil = 0;
  private triedAt = performance.now();
  private leaving = false;
  private timer: NodeJS.Timeout | undefined;
  private heartbeats: Promise<void> = Promise.resolve();
  private heartbeatQueued = false;
  private unsubscribe: (() => void) | undefined;

  constructor(
    private readonly bus: Bus,
    private readonly tables: Bucket<LeaseTable>,
    private readonly options: OwnershipOptions,
  ) {
    this.me = options.instanceName ? `${options.instanceName}/${bus.id}` : bus.id;
  }

  async join(): Promise<void> {
    const { metrics, partitions } = this.bus;
    const labels = { component: this.options.service };
    metrics.gauge('waggle_partitions', 'The number of partitions.', () => [[partitions, labels]]);
    metrics.gauge('waggle_partitions_open', 'Partitions that this replica is serving.', () => [
      [[...this.workers.values()].filter(({ isOpen }) => isOpen && this.isValid()).length, labels],
    ]);
    const rebalances = this.bus.nats.subscribe(rebalanceSubject(this.options.service), {
      callback: () => this.scheduleHeartbeat(),
    });
    this.unsubscribe = () => rebalances.unsubscribe();
    this.timer = setInterval(() => {
      this.extendWhileInTouch();
      this.scheduleHeartbeat();
    }, HEARTBEAT_MS);
    this.scheduleHeartbeat();
    await this.heartbeats;
  }

  whyNotAlive(): string | undefined {
    // A heartbeat that the broker fails still ends, so one that hangs is a fault in this process.
    const stuck = !this.leaving && performance.now() - this.triedAt > STUCK_MS;
    return stuck ? 'Its heartbeat is stuck.' : undefined;
  }

  whyNotReady(): string | undefined {
    if (this.leaving) return 'It is shutting down.';
    if (!this.isValid()) return 'It cannot renew its partition leases.';
    const closed = [...this.workers]
      .filter(([, { isOpen }]) => !isOpen)
      .map(([partition]) => partition);
    return closed.length > 0 ? `It is recovering partition ${closed.join(', ')}.` : undefined;
  }

  async stop(): Promise<void> {
    for (const partition of this.workers.keys()) this.retire(partition, { lost: false });
    this.leaving = true;
    await Promise.all(this.retiring.values());
    clearInterval(this.timer);
    this.unsubscribe?.();
    this.scheduleHeartbeat();
    await this.heartbeats;
  }

  private isValid(): boolean {
    return performance.now() < this.validUntil;
  }

  /**
   * Keeps the partitions while the lease table has no leader. A replica that still reaches a majority of
   * the brokers and cannot write the table knows that no other replica can, so none is taking over. If
   * that is wrong, the fence refuses its writes. Leases that have lapsed, as in a pause, stay lapsed.
   */
  private extendWhileInTouch(): void {
    if (!this.isValid() || !this.bus.quorum.isReached) return;
    this.validUntil = Math.max(this.validUntil, performance.now() + EXTENSION_MS);
  }

  private scheduleHeartbeat(): void {
    if (this.heartbeatQueued) return;
    this.heartbeatQueued = true;
    this.heartbeats = this.heartbeats
      .then(() => {
        this.heartbeatQueued = false;
        this.triedAt = performance.now();
        return this.sendHeartbeat();
      })
      .catch((err: unknown) => this.bus.log.warn({ err }, 'could not renew the partition leases'));
  }

  private async sendHeartbeat(): Promise<void> {
    const { service, instanceName } = this.options;
    const { me } = this;
    let started = 0;
    let before = '';
    const change = (table: LeaseTable | undefined): LeaseTable => {
      started = performance.now();
      before = shapeOf(table);
      // Even if this heartbeat cannot be written, what it has read of a takeover counts.
      if (table) this.retireLost(table);
      const dead = this.monitor.observe(table, started);
      for (const other of table?.heartbeats.keys() ?? []) {
        if (instanceName && other.startsWith(`${instanceName}/`)) dead.add(other);
      }
      dead.delete(me);
      const idle = (partition: number): boolean =>
        !this.workers.has(partition) && !this.retiring.has(partition);
      return beat(table, {
        me,
        partitions: this.bus.partitions,
        dead,
        released: new Set(heldBy(this.table, me).filter(idle)),
        leaving: this.leaving && this.retiring.size === 0,
        nowMs: Date.now(),
      });
    };
    const { value } = await this.tables.update(`leases.${service}`, change, {
      withinMs: HEARTBEAT_MS,
    });
    this.table = value ?? this.table;
    this.validUntil = Math.max(this.validUntil, started + LEASE_MS);
    this.follow(this.table);
    if (shapeOf(this.table) !== before) this.bus.publish(rebalanceSubject(service));
  }

  /** Starts and stops workers to match the table. */
  private follow(table: LeaseTable): void {
    const kept = this.leaving ? [] : keptBy(table, this.me);
    this.retireLost(table);
    for (const partition of this.workers.keys())
      if (!kept.includes(partition)) this.retire(partition, { lost: false });
    for (const partition of kept) {
      if (this.workers.has(partition) || this.retiring.has(partition)) continue;
      const epoch = table.leases[partition]?.epoch ?? 0;
      const isValid = (): boolean =>
        this.isValid() && this.table.leases[partition]?.epoch === epoch;
      const lease = { partition, epoch, isValid, log: this.bus.log.child({ partition, epoch }) };
      this.workers.set(partition, new PartitionWorker(lease, this.options.open));
    }
  }

  private retireLost(table: LeaseTable): void {
    for (const [partition, { epoch }] of this.workers)
      if (table.leases[partition]?.epoch !== epoch) this.retire(partition, { lost: true });
  }

  private retire(partition: number, how: { lost: boolean }): void {
    const stopped = this.workers.get(partition)?.stop(how) ?? Promise.resolve();
    this.workers.delete(partition);
    this.retiring.set(
      partition,
      stopped.then(() => {
        this.retiring.delete(partition);
        if (!this.leaving) this.scheduleHeartbeat();
      }),
    );
  }
}

/** Who is there and who holds what, without the heartbeat counts. */
function shapeOf(table: LeaseTable | undefined): string {
  return JSON.stringify([[...(table?.heartbeats.keys() ?? [])].sort(), table?.leases]);
}
