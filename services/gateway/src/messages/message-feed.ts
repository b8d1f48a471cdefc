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
import type { Tails } from './outbound-follower.ts';

/** Replay reads everyone's records, so it is offered only so far back in each partition. */
const REPLAY_RECORDS = 200_000;
const MAX_HINTS = 1000;
const REMEMBERED_IDS = 10_000;

export type FeedItem = { message: Message; cursor: string | undefined } | { expired: true };

interface Lane {
  /** Every record up to `sequence` is done, and `index` entries of the next. */
  sequence: number;
  index: number;
  /** Up to here, hints are missing or were too many, and every record has to be read. */
  scanThrough: number;
  hints: number[];
}

export class MessageFeed {
  private lanes: Lane[] = [];
  private seat: Awaited<ReturnType<Tails['join']>> | undefined;
  /** Sent from the backlog, and perhaps in the log ahead too. */
  private readonly sent = new Set<string>();

  constructor(
    private readonly deps: Pick<Dependencies, 'bus' | 'delivery' | 'tails'>,
    private readonly caller: Principal,
    private readonly alarm: Alarm,
  ) {}

  get cursor(): string {
    return this.lanes.map(({ sequence, index }) => `${sequence}_${index}`).join('.');
  }

  /** With no cursor, or one that is too old, it starts with whatever is unhandled. */
  async *open(cursor: string | undefined, signal: AbortSignal): AsyncGenerator<FeedItem> {
    const { deps, caller } = this;
    const lanes = Array.from(
      { length: deps.bus.partitions },
      (): Lane => ({ sequence: 0, index: 0, scanThrough: 0, hints: [] }),
    );
    this.lanes = lanes;
    const seat = await deps.tails.join(caller.id, (partition, sequence) =>
      this.hint(partition, sequence),
    );
    this.seat = seat;
    for (const [partition, lane] of lanes.entries()) {
      lane.sequence = seat.position(partition);
      lane.scanThrough = lane.sequence;
    }
    if (cursor !== undefined && (await this.resume(cursor))) return;
    if (cursor !== undefined) yield { expired: true };
    for await (const { messages } of listInbox(deps, caller, ListInboxRequest.create(), signal)) {
      for (const message of messages) {
        if (this.sent.add(message.id).size > REMEMBERED_IDS)
          this.sent.delete(this.sent.values().next().value ?? '');
        // No cursor yet: one would skip the rest of the backlog after a reconnect.
        yield { message, cursor: undefined };
      }
    }
  }

  /** What has come since the last call. */
  async *read(): AsyncGenerator<FeedItem> {
    const { bus } = this.deps;
    for (const [partition, lane] of this.lanes.entries()) {
      const { stream } = outboundLog(partition);
      const through = Math.max(this.seat?.position(partition) ?? 0, lane.sequence);
      const { scanThrough } = lane;
      const hints = lane.hints.splice(0);
      for await (const page of readRange(bus, stream, lane.sequence, scanThrough)) {
        for (const record of page) yield* this.emit(lane, record);
      }
      for (const sequence of hints) {
        const record = sequence > lane.sequence && (await readRecord(bus, stream, sequence));
        if (record) yield* this.emit(lane, record);
      }
      if (through > lane.sequence) Object.assign(lane, { sequence: through, index: 0 });
    }
  }

  close(): void {
    this.seat?.leave();
  }

  private hint(partition: number, sequence: number): void {
    const lane = this.lanes[partition];
    if (lane && lane.hints.push(sequence) > MAX_HINTS)
      Object.assign(lane, { hints: [], scanThrough: sequence });
    this.alarm.ring();
  }

  private async resume(cursor: string): Promise<boolean> {
    const { deps, lanes } = this;
    const places = cursor
      .split('.')
      .map((part) => /^(\d{1,15})_(\d{1,6})$/.exec(part)?.slice(1).map(Number));
    const usable = await everyPartition(deps, async (partition) => {
      const [sequence = -1] = places[partition] ?? [];
      const { state } = await leaderInfo(deps.bus, outboundLog(partition).stream);
      return (
        sequence >= Math.max(0, state.first_seq - 1, state.last_seq - REPLAY_RECORDS) &&
        sequence <= state.last_seq
      );
    });
    if (places.length !== lanes.length || usable.includes(false)) return false;
    for (const [partition, lane] of lanes.entries())
      [lane.sequence = 0, lane.index = 0] = places[partition] ?? [];
    return true;
  }

  private async *emit(lane: Lane, record: StoredRecord): AsyncGenerator<FeedItem> {
    const { id: viewer } = this.caller;
    const done = record.sequence === lane.sequence + 1 ? lane.index : 0;
    for (const [index, entry] of entriesOf(record).entries()) {
      if (index < done || !addresseesOf(entry).includes(viewer)) continue;
      Object.assign(lane, { sequence: record.sequence - 1, index: index + 1 });
      const { content, conversation } = entry;
      if (content?.$case === 'posted') {
        const message = Message.decode(content.value.message);
        if (!this.sent.delete(message.id)) yield { message, cursor: this.cursor };
      } else if (content) {
        const origin = originOf(entry);
        for await (const messages of historyPages(this.deps, {
          conversation,
          viewer,
          first: origin,
          last: origin,
        })) {
          for (const message of messages) yield { message, cursor: this.cursor };
        }
      }
    }
    Object.assign(lane, { sequence: record.sequence, index: 0 });
  }
}
