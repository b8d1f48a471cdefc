import { type Bus, inboundLog, store } from '@waggle/bus';
import { type Notice, partitionOf } from '@waggle/model';
import { encode, InboundBatch } from '@waggle/protocol';

/**
 * Appends a service's own commands to an inbound log, where they are dispatched like any other.
 * All of them must be for conversations in one partition.
 */
export async function submitCommands(
  bus: Bus,
  writer: 'dispatch' | 'delivery',
  all: Notice[],
): Promise<void> {
  const [first] = all;
  if (!first) return;
  const commands = all.map(({ action }) => ({ ticket: 0, action }));
  await store(
    bus,
    inboundLog(partitionOf(first.conversation, bus.partitions)).subject,
    encode(InboundBatch, { commands, writer, directoryRevision: 0 }),
  );
}
