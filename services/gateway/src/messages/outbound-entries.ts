import { readOwned, type StoredRecord } from '@waggle/bus';
import { type Entry, OutboundBatch, Stage } from '@waggle/protocol';

/** Returns the principals whose inboxes an entry goes into. */
export function addresseesOf({ content }: Entry): string[] {
  if (content?.$case === 'requeued') return [content.value.agent];
  if (content?.$case === 'ruled') {
    const { stage, hold } = content.value;
    return stage === Stage.QUEUED && hold ? [hold.recipient] : [];
  }
  if (content?.$case !== 'posted') return [];
  return (
    content.value.routing?.recipients.flatMap((to) =>
      to.verdict === Stage.QUEUED ? to.principal : [],
    ) ?? []
  );
}

export function entriesOf(record: StoredRecord): Entry[] {
  return readOwned(record, OutboundBatch).value?.entries ?? [];
}
