import {
  type Bus,
  inboundLog,
  lastDispatched,
  lastSequence,
  outboundLog,
  readOwned,
  readRange,
  readRecord,
} from '@waggle/bus';
import { InboundBatch, OutboundBatch, type Post } from '@waggle/protocol';

/**
 * How many outbound records to search for dispatch's progress, which a fence record does not carry.
 * If none has it, the whole inbound log is read.
 */
const LOOK_BACK = 20;

/** Searches what dispatch has yet to read, which is next to nothing while it is running. */
export async function findUndispatched(
  bus: Bus,
  partition: number,
  id: string,
): Promise<{ post: Post; atMs: number } | undefined> {
  const { stream } = inboundLog(partition);
  const [after, end] = await Promise.all([
    dispatchedThrough(bus, partition),
    lastSequence(bus, stream),
  ]);
  for await (const page of readRange(bus, stream, after, end)) {
    for (const { data, timeMs } of page) {
      const post =
        Buffer.from(data.buffer, data.byteOffset, data.length).includes(id) && postIn(data, id);
      if (post) return { post, atMs: timeMs };
    }
  }
  return undefined;
}

async function dispatchedThrough(bus: Bus, partition: number): Promise<number> {
  const { stream } = outboundLog(partition);
  const end = await lastSequence(bus, stream);
  for (let sequence = end; sequence > Math.max(0, end - LOOK_BACK); sequence--) {
    const record = await readRecord(bus, stream, sequence);
    if (!record) break;
    const progress = readOwned(record, OutboundBatch).value?.progress;
    if (progress) return lastDispatched(progress).sequence;
  }
  return 0;
}

function postIn(data: Uint8Array, id: string): Post | undefined {
  try {
    for (const { action } of InboundBatch.decode(data).commands) {
      if (action?.$case === 'post' && action.value.message?.id === id) return action.value;
    }
  } catch {
    // Dispatch will dead-letter this record.
  }
  return undefined;
}
