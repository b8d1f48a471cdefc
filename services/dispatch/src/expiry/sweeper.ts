/**
 * Lets one partition's conversations expire.
 *
 * A conversation's record moves to the end of the bucket whenever it is saved, so the idle ones are at
 * the start. The sweep reads the records that are older than retention, writes again those that are
 * still needed, and then stores how far it has got. Whatever it passed over has expired from then on.
 * That costs no write for an expired conversation, and the start of the bucket is later deleted at once.
 *
 * The position is stored in the outbound log, so it is fenced, and ordered with the entries.
 */

import { setTimeout as sleep } from 'node:timers/promises';
import { headers } from '@nats-io/transport-node';
import { mayTrim, readPage, rpcClient, type StoredRecord, storeOnce, subjectOf } from '@waggle/bus';
import { hasCode, partitionOf } from '@waggle/model';
import { ApiCode, isApiError, isConflict, RetryableError, retrying } from '@waggle/nats';
import type { OwnedPartition } from '@waggle/partitions';
import { type ConversationExpiry, DeliveryServiceDefinition, InUseRequest } from '@waggle/protocol';
import pLimit from 'p-limit';
import { CONVERSATIONS, parseSubject } from '../conversations/conversation-keys.ts';
import type { Dependencies } from '../dependencies.ts';
import type { DispatchState } from '../dispatch-state.ts';
import { deleteSettings, deleteSwept, lastSettingSequence } from './delete-expired.ts';
import { findExpired } from './find-expired.ts';

const MAX_INTERVAL_MS = 60_000;
const CONCURRENT_WRITES = 16;

/** What the sweep needs of the partition's logs. */
export interface PartitionLogs {
  outboundSequence(): number;
  /** Waits briefly for the whole inbound log to be dispatched, and returns whether it was. */
  catchUp(): Promise<boolean>;
  /** Between two batches, stores the position if `isStillTrue`, and returns whether it did. */
  commit(expiry: ConversationExpiry, isStillTrue: () => boolean): Promise<boolean>;
}

export class Sweeper {
  private readonly stopping = new AbortController();

  constructor(
    private readonly dependencies: Dependencies,
    private readonly owned: OwnedPartition,
    private readonly state: DispatchState,
    private readonly logs: PartitionLogs,
  ) {
    void this.run();
  }

  /** A sweep in progress stores nothing after this. */
  stop(): void {
    this.stopping.abort();
  }

  private async run(): Promise<void> {
    const { bus, config } = this.dependencies;
    const { signal } = this.stopping;
    const intervalMs = Math.min(MAX_INTERVAL_MS, config.retention / 4);
    while (await sleep(intervalMs, true, { signal }).catch(() => false)) {
      try {
        while (!signal.aborted && (await this.sweepPage()));
        await this.forgetOldIds();
        // The bucket is shared, so one partition deletes for all.
        if (this.owned.partition === 0) await deleteSwept(bus, config.retention);
      } catch (err) {
        const level = signal.aborted || hasCode(err, 'unavailable') ? 'debug' : 'warn';
        this.owned.log[level]({ err }, 'could not expire conversations');
      }
    }
  }

  /** Returns whether there may be more to sweep now. */
  private async sweepPage(): Promise<boolean> {
    const { dependencies, state, logs } = this;
    const { bus } = dependencies;
    const { partition } = this.owned;
    const { conversations } = state;
    const { records, beforeMs } = await this.readOldRecords();
    const last = records.at(-1);
    if (!last) return false;

    const own = records.flatMap((record) => {
      const key = parseSubject(subjectOf(record));
      return key && partitionOf(key.id, bus.partitions) === partition ? { ...key, record } : [];
    });
    const changes = new Set<string>();
    conversations.changes = changes;
    try {
      const ids = [...new Set(own.map(({ id }) => id))];
      const query = { partition, ids, beforeMs, outboundSequence: logs.outboundSequence() };
      const { expired, kept } = await findExpired(dependencies, state, query);
      const needed = own.filter(
        ({ id, member }) => kept.has(id) && (!member || (kept.get(id)?.includes(member) ?? true)),
      );
      await this.rewriteRecords(needed.map(({ record }) => record));
      const lastSetting = await lastSettingSequence(bus);
      // This is checked after those writes, so that a backup with the new position has them too.
      if (!(await mayTrim(bus))) return false;
      // A message that is stored but not yet dispatched keeps its conversation too.
      if (!(await logs.catchUp())) return false;

      const ending = own.flatMap(({ id, member }) => (!member && expired.has(id) ? id : []));
      const expiry = {
        sequence: last.sequence,
        beforeMs: Math.max(beforeMs, conversations.expiry.beforeMs),
        lastOrdinal: Math.max(conversations.expiry.lastOrdinal, ...expired.values()),
      };
      // If an expiring conversation has been written to meanwhile, nothing is stored. The page is
      // then read again, and that conversation is kept.
      const isStillTrue = (): boolean =>
        !this.stopping.signal.aborted && ![...changes].some((id) => expired.has(id));
      if (!(await logs.commit(expiry, isStillTrue))) return true;
      dependencies.countExpired(ending.length);
      // A crash here leaves settings unused, where deleting them first could lose some in use.
      await deleteSettings(bus, ending, lastSetting);
      return true;
    } finally {
      conversations.changes = undefined;
    }
  }

  /**
   * Reads the next records that were saved before the time up to which delivery has expired
   * messages.
   */
  private async readOldRecords(): Promise<{ records: StoredRecord[]; beforeMs: number }> {
    const { bus, config } = this.dependencies;
    const start = { seq: this.state.conversations.expiry.sequence + 1 };
    const read = (count?: number): Promise<StoredRecord[]> =>
      retrying(() => readPage(bus, CONVERSATIONS.stream, start, count));
    const horizon = Date.now() - config.retention;
    const [first] = await read(1);
    if (!first || first.timeMs >= horizon || !(await mayTrim(bus)))
      return { records: [], beforeMs: 0 };

    const delivery = rpcClient(bus, DeliveryServiceDefinition);
    const { sweptBeforeMs } = await delivery.inUse(this.owned.partition, InUseRequest.create());
    const beforeMs = Math.min(horizon, sweptBeforeMs);
    const page = await read();
    const newer = page.findIndex(({ timeMs }) => timeMs >= beforeMs);
    return { records: newer < 0 ? page : page.slice(0, newer), beforeMs };
  }

  /** Moves records to the end of the bucket. One that has been replaced since is there already. */
  private async rewriteRecords(records: StoredRecord[]): Promise<void> {
    const { bus, config } = this.dependencies;
    await pLimit(CONCURRENT_WRITES).map(records, async (record) => {
      const expected = headers();
      expected.set('Nats-Expected-Last-Subject-Sequence', String(record.sequence));
      await retrying(() =>
        storeOnce(bus, subjectOf(record), record.data, expected).catch((error: unknown) => {
          // The other kind of conflict is with a write that may yet fail.
          if (isApiError(error, ApiCode.WrongLastSequence)) return;
          throw isConflict(error) ? new RetryableError('another write is in flight') : error;
        }),
      );
    });
    // Under lazy fsync, the copies must be on disk before the position that gives up the originals.
    if (records.length > 0) await sleep(1.5 * config.fsync);
  }

  /**
   * Drops the old ids that recognise repeats. They are part of the checkpoint, so this also commits
   * a record, which makes an idle partition take a new checkpoint.
   */
  private async forgetOldIds(): Promise<void> {
    const { seen, conversations } = this.state;
    const nowMs = Date.now();
    // A repeat that is still in the inbound log is judged by the time at which it was stored, so no
    // id may be dropped until that log has been dispatched.
    if (seen.size === 0 || !(await this.logs.catchUp())) return;
    await this.logs.commit(
      conversations.expiry,
      () => !this.stopping.signal.aborted && seen.forget(nowMs),
    );
  }
}
