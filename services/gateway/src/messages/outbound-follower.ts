import { type Bus, LogFollower, lastSequence, outboundLog } from '@waggle/bus';
import { Listeners } from '../listeners.ts';
import { addresseesOf, entriesOf } from './outbound-entries.ts';

/** Tells a feed that this outbound record has something for its agent. */
export type Hint = (partition: number, sequence: number) => void;

/**
 * Follows the outbound logs once for all of this gateway's feeds, and only while it has some. It
 * tells each feed which records to read, and holds no message for it.
 */
export class OutboundFollower {
  private readonly hints = new Listeners<Hint>();
  private started: Promise<LogFollower[]> | undefined;
  /** By partition: every record up to here has been hinted at. */
  private positions: number[] = [];

  constructor(private readonly bus: Bus) {}

  /**
   * Subscribes a feed, and resolves once it is sure of a hint for each of its agent's later
   * records.
   */
  async join(
    agent: string,
    hint: Hint,
  ): Promise<{ position(partition: number): number; leave(): void }> {
    const remove = this.hints.add(agent, hint);
    const leave = (): void => {
      remove();
      if (!this.hints.isEmpty) return;
      void this.started?.then(
        (followers) => Promise.all(followers.map((follower) => follower.stop())),
        () => undefined,
      );
      this.started = undefined;
    };
    this.started ??= this.start();
    const { positions, started } = this;
    await started.catch((error: unknown) => {
      leave();
      throw error;
    });
    return { position: (partition) => positions[partition] ?? 0, leave };
  }

  private async start(): Promise<LogFollower[]> {
    const { bus } = this;
    const positions: number[] = [];
    this.positions = positions;
    const logs = Array.from({ length: bus.partitions }, (_, partition) => outboundLog(partition));
    positions.push(...(await Promise.all(logs.map(({ stream }) => lastSequence(bus, stream)))));
    return logs.map(
      (log, partition) =>
        new LogFollower(bus, log, {
          after: { sequence: positions[partition] ?? 0, timeMs: Date.now() },
          onFailure: (err) =>
            bus.log.error(
              { err, partition },
              'could not follow the outbound log for the message feeds',
            ),
          onRecords: (records) => {
            for (const record of records) {
              for (const agent of new Set(entriesOf(record).flatMap(addresseesOf))) {
                for (const hint of this.hints.of(agent) ?? []) hint(partition, record.sequence);
              }
              positions[partition] = record.sequence;
            }
          },
        }),
    );
  }
}
