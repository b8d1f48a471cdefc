/** Records that could not be decoded are copied here, so that their log can move on. */
import { LIMITS, messageOf } from '@waggle/model';
import { type DeadLetter, encode, UnreadableRecord } from '@waggle/protocol';
import type { Bus } from '../bus.ts';
import { type Stream, UNREADABLE } from '../layout.ts';
import { lastSequence, readRange, type StoredRecord } from './read.ts';
import { purgeSubject, store } from './write.ts';

const KEPT_BYTES = 512 * 1024;
const KEPT_OUTSIDE_BYTES = 16 * 1024;
const UNREADABLE_ID = /^([\w-]+):(\d+)$/;

export async function deadLetterRecord(
  bus: Bus,
  { stream }: Stream,
  { sequence, data }: StoredRecord,
  error: unknown,
): Promise<void> {
  const reason = messageOf(error).slice(0, 200);
  bus.log.error({ stream, sequence, reason }, 'dead-lettered a record that cannot be decoded');
  await keep(bus, { stream, sequence, reason, data: data.subarray(0, KEPT_BYTES), refused: false });
}

/** Dead-letters input from outside that ingest refused. The reason may quote that input, so it is not logged. */
export async function deadLetterRefused(
  bus: Bus,
  source: string,
  sequence: number,
  data: Uint8Array,
  error: unknown,
): Promise<void> {
  bus.log.warn({ id: `${source}:${sequence}` }, 'dead-lettered something from outside');
  const reason = messageOf(error).slice(0, LIMITS.reasonLength);
  await keep(bus, {
    stream: source,
    sequence,
    reason,
    data: data.subarray(0, KEPT_OUTSIDE_BYTES),
    refused: true,
  });
}

async function keep(bus: Bus, record: UnreadableRecord): Promise<void> {
  await store(
    bus,
    `unreadable.${record.stream}.${record.sequence}`,
    encode(UnreadableRecord, record),
  );
}

export async function* listUnreadable(bus: Bus): AsyncGenerator<DeadLetter[]> {
  const last = await lastSequence(bus, UNREADABLE.stream);
  for await (const page of readRange(bus, UNREADABLE.stream, 0, last)) {
    yield page.map(({ data, timeMs }) => {
      const { stream, sequence, reason, refused } = UnreadableRecord.decode(data);
      return {
        id: `${stream}:${sequence}`,
        recipient: '',
        reason: `${refused ? 'It was refused' : 'The record cannot be decoded'}: ${reason}`,
        attempts: 1,
        deadMs: timeMs,
        message: undefined,
      };
    });
  }
}

export function isUnreadableId(id: string): boolean {
  return UNREADABLE_ID.test(id);
}

/** Deletes one unreadable record by its id, or all of them, and returns how many. */
export function purgeUnreadable(bus: Bus, id?: string): Promise<number> {
  const subject = id?.replace(UNREADABLE_ID, 'unreadable.$1.$2') ?? UNREADABLE.subject;
  return purgeSubject(bus, UNREADABLE.stream, subject);
}
