/**
 * Every message for one agent, read from the outbound logs. A cursor is a place in each of them, so
 * any gateway can resume from it. The feed is pulled: a slow reader only falls behind in the log.
 */

import type { Alarm } from '@waggle/async';
import { leaderInfo, outboundLog, readRange, readRecord, type StoredRecord } from '@waggle/bus';
import { originOf } from '@waggle/model';
import { ListInboxRequest, Message, type Principal } from '@waggle/protocol';
import { historyPages } from '../conversations/read-thread.ts';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';
import { listInbox } from './list-inbox.ts';
import { addresseesOf, entriesOf } from './outbound-entries.ts';
import type { OutboundFollower } from './outbound-follower.ts';

/** Replay reads everyone's records, so it is offered only so far back in each partition. */
const REPLAY_RECORDS = 200_000;
const MAX_HINTS = 1000;
const REMEMBERED_IDS = 10_000;

export type FeedItem = { message: Message; cursor: string | undefined } | { expired: true };

interface PartitionState {
  /** Every record up to `sequence` is done, and `index` entries of the next. */
  sequence: number;
  index: number;
  /** Up to here, hints are missing or were too many, and every record has to be read. */
  scanThrough: number;
  hints: number[];
}

export class MessageFeed {
  private partitions: PartitionState[] = [];
  private subscription: Awaited<ReturnType<OutboundFollower['join']>> | undefined;
  /**
   * The ids sent from the backlog. They may be in the log ahead too, and are then skipped there.
   */
  private readonly sent = new Set<string>();

  constructor(
    private readonly deps: Pick<Dependencies, 'bus' | 'delivery' | 'outboundFollower'>,
    private readonly caller: Principal,
    private readonly alarm: Alarm,
  ) {}

  get cursor(): string {
    return this.partitions.map(({ sequence, index }) => `${sequence}_${index}`).join('.');
  }

  /**
   * Starts the feed. With no cursor, or one that is too old, it first yields whatever is unhandled.
   */
  async *open(cursor: string | undefined, signal: AbortSignal): AsyncGenerator<FeedItem> {
    const { deps, caller } = this;
    const partitions = Array.from(
      { length: deps.bus.partitions },
      (): PartitionState => ({ sequence: 0, index: 0, scanThrough: 0, hints: [] }),
    );
    this.partitions = partitions;
    const subscription = await deps.outboundFollower.join(caller.id, (partition, sequence) =>
      this.hint(partition, sequence),
    );
    this.subscription = subscription;
    for (const [partition, state] of partitions.entries()) {
      state.sequence = subscription.position(partition);
      state.scanThrough = state.sequence;
    }
    if (cursor !== undefined && (await this.resume(cursor))) return;
    if (cursor !== undefined) yield { expired: true };
    for await (const { messages } of listInbox(deps, caller, ListInboxRequest.create(), signal)) {
      for (const message of messages) {
        if (this.sent.add(message.id).size > REMEMBERED_IDS)
          this.sent.delete(this.sent.values().next().value ?? '');
        // These carry no cursor, because resuming from one would skip the rest of the backlog.
        yield { message, cursor: undefined };
      }
    }
  }

  /** Yields the messages that have come since the last call. */
  async *read(): AsyncGenerator<FeedItem> {
    const { bus } = this.deps;
    for (const [partition, state] of this.partitions.entries()) {
      const { stream } = outboundLog(partition);
      const through = Math.max(this.subscription?.position(partition) ?? 0, state.sequence);
      const { scanThrough } = state;
      const hints = state.hints.splice(0);
      for await (const page of readRange(bus, stream, state.sequence, scanThrough)) {
        for (const record of page) yield* this.emit(state, record);
      }
      for (const sequence of hints) {
        const record = sequence > state.sequence && (await readRecord(bus, stream, sequence));
        if (record) yield* this.emit(state, record);
      }
      if (through > state.sequence) Object.assign(state, { sequence: through, index: 0 });
    }
  }

  close(): void {
    this.subscription?.leave();
  }

  private hint(partition: number, sequence: number): void {
    const state = this.partitions[partition];
    if (state && state.hints.push(sequence) > MAX_HINTS)
      Object.assign(state, { hints: [], scanThrough: sequence });
    this.alarm.ring();
  }

  private async resume(cursor: string): Promise<boolean> {
    const { deps, partitions } = this;
    const places = cursor
      .split('.')
      .map((part) => /^(\d{1,15})_(\d{1,6})$/.exec(part)?.slice(1).map(Number));
    const usable = await everyPartition(deps, async (partition) => {
      const [sequence = -1] = places[partition] ?? [];
      const { state: log } = await leaderInfo(deps.bus, outboundLog(partition).stream);
      return (
        sequence >= Math.max(0, log.first_seq - 1, log.last_seq - REPLAY_RECORDS) &&
        sequence <= log.last_seq
      );
    });
    if (places.length !== partitions.length || usable.includes(false)) return false;
    for (const [partition, state] of partitions.entries())
      [state.sequence = 0, state.index = 0] = places[partition] ?? [];
    return true;
  }

  private async *emit(state: PartitionState, record: StoredRecord): AsyncGenerator<FeedItem> {
    const { id: viewer } = this.caller;
    const done = record.sequence === state.sequence + 1 ? state.index : 0;
    for (const [index, entry] of entriesOf(record).entries()) {
      if (index < done || !addresseesOf(entry).includes(viewer)) continue;
      Object.assign(state, { sequence: record.sequence - 1, index: index + 1 });
      const { content, conversation } = entry;
      if (content?.$case === 'posted') {
        const message = Message.decode(content.value.message);
        if (!this.sent.delete(message.id)) yield { message, cursor: this.cursor };
      } else if (content) {
        const origin = originOf(entry);
        for await (const { messages } of historyPages(this.deps, {
          conversation,
          viewer,
          first: origin,
          last: origin,
        })) {
          for (const message of messages) yield { message, cursor: this.cursor };
        }
      }
    }
    Object.assign(state, { sequence: record.sequence, index: 0 });
  }
}
