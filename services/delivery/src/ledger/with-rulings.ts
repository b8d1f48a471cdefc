import { isHeld } from '@waggle/model';
import { type IndexEntry, Stage } from '@waggle/protocol';
import type { Ledger } from './ledger.ts';

/**
 * Returns the entry with its released recipients marked as queued. A stored entry never changes, so
 * the rulings on its holds are read from its receipts.
 */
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
