import { isHeld } from '@waggle/model';
import { type IndexEntry, Stage } from '@waggle/protocol';
import type { Ledger } from './ledger.ts';

/** An entry never changes, so one that was held learns of its release from its receipts. */
export async function withRulings(
  ledger: Ledger,
  conversation: string,
  entry: IndexEntry,
): Promise<IndexEntry> {
  const { routing } = entry;
  if (!routing?.recipients.some(isHeld)) return entry;
  const receipts = await ledger.receiptsFor(conversation, entry.ordinal);
  const released = new Set(
    receipts.flatMap(({ stage, agent }) => (stage === Stage.QUEUED ? agent : [])),
  );
  const recipients = routing.recipients.map((to) =>
    released.has(to.principal) ? { ...to, verdict: Stage.QUEUED } : to,
  );
  return { ...entry, routing: { ...routing, recipients } };
}
