import {
  type Bus,
  type CheckpointStore,
  inboundLog,
  lastSequence,
  outboundLog,
  readOwned,
  readRange,
  readRecord,
  sequenceBefore,
} from '@waggle/bus';
import { type DispatchCheckpoint, InboundProgress, OutboundBatch } from '@waggle/protocol';
import { ConversationStore } from './conversations/conversation-store.ts';
import { TreeGuard } from './conversations/tree-guard.ts';
import { applyToState, type DispatchState } from './dispatch-state.ts';
import { HoldQueue } from './holds/hold-queue.ts';
import { SeenIds } from './repeats/seen-ids.ts';

/** Rebuilds a partition's state: the last checkpoint, then the outbound log up to the fence. */
export async function recover(
  bus: Bus,
  partition: number,
  checkpoints: CheckpointStore<DispatchCheckpoint>,
  fence: number,
): Promise<{ state: DispatchState; replayed: number }> {
  const checkpoint = await checkpoints.load();
  const state: DispatchState = {
    conversations: await ConversationStore.open(bus, partition),
    seen: new SeenIds(checkpoint),
    holds: new HoldQueue(checkpoint.holds),
    trees: new TreeGuard(),
    progress: checkpoint.progress ?? InboundProgress.create(),
  };
  const { stream } = outboundLog(partition);
  let replayed = 0;
  for await (const page of readRange(bus, stream, checkpoint.outboundSequence, fence)) {
    // Delivery dead-letters whatever cannot be decoded here.
    const batches = page.flatMap((record) => readOwned(record, OutboundBatch).value ?? []);
    const entries = batches.flatMap((batch) => batch.entries);
    const { conversations } = state;
    for (const { expiry } of batches)
      if (expiry && expiry.sequence > conversations.expiry.sequence) conversations.expiry = expiry;
    const conversationFor = await conversations.load(entries.map((e) => e.conversation));
    for (const entry of entries) {
      const conversation = conversationFor(entry.conversation);
      if (conversation) applyToState(state, conversation, entry);
    }
    state.progress = batches.findLast((batch) => batch.progress)?.progress ?? state.progress;
    replayed += entries.length + batches.filter(({ expiry }) => expiry).length;
  }
  await checkpoints.confirmLoaded();
  state.progress = await verifyProgress(bus, partition, state.progress);
  return { state, replayed };
}

/**
 * Under lazy fsync, a power failure can take the end of the inbound log after it was dispatched.
 * New sends then reuse those sequences, and would be skipped, so the place is found again by time.
 */
async function verifyProgress(
  bus: Bus,
  partition: number,
  progress: InboundProgress,
): Promise<InboundProgress> {
  const { stream } = inboundLog(partition);
  if (!progress.record?.sequence) return progress;
  const { sequence, timeMs } = progress.record;
  const end = await lastSequence(bus, stream);
  const record = await readRecord(bus, stream, sequence);
  if (record ? record.timeMs === timeMs : sequence <= end) return progress;
  bus.log.warn({ stream, sequence }, 'the log has lost its newest records');
  return { record: { sequence: await sequenceBefore(bus, stream, timeMs + 1), timeMs }, left: 0 };
}
