import { compareKeys } from '@waggle/model';
import type { InboxKey, IndexEntry, Run } from '@waggle/protocol';
import TinyQueue from 'tinyqueue';
import type { Runs } from '../inbox/runs.ts';
import { lastOrdinalWhere } from '../ledger/last-ordinal-where.ts';
import type { Ledger } from '../ledger/ledger.ts';

/** One conversation's ordinals, as an input to the merge. */
export interface Source {
  readonly conversation: string;
  readonly runs: Runs;
  /** A higher rank goes first, whatever the times. */
  readonly rank: number;
}

/** The next message of one source. */
export interface Cursor {
  readonly source: Source;
  readonly run: Run;
  /** Until the entry is read, the time in this key is only a lower bound. */
  readonly key: InboxKey;
  readonly entry?: IndexEntry;
}

/**
 * Merges conversations, oldest message first. A conversation's index is read only when it could
 * hold the next message, so the cost follows what is taken and not the size of the backlog.
 */
export async function* mergeInOrder(
  ledger: Ledger,
  sources: Iterable<Source>,
  after?: InboxKey,
): AsyncGenerator<Required<Cursor>> {
  const heap = new TinyQueue<Cursor>(
    [],
    (a, b) => b.source.rank - a.source.rank || compareKeys(a.key, b.key),
  );
  const pushNext = (source: Source, ordinal: number, notBeforeMs: number): void => {
    const next = source.runs.after(ordinal);
    if (!next) return;
    const atMs = Math.max(next.run.fromMs, notBeforeMs);
    const key = { atMs, conversation: source.conversation, ordinal: next.ordinal };
    heap.push({ source, run: next.run, key });
  };
  for (const source of sources) {
    const run = source.runs.list.find(({ untilMs }) => untilMs >= (after?.atMs ?? 0));
    if (run) pushNext(source, run.first - 1, 0);
  }

  for (let cursor = heap.pop(); cursor; cursor = heap.pop()) {
    const { source, run, key } = cursor;
    if (cursor.entry) {
      yield { source, run, key, entry: cursor.entry };
      pushNext(source, key.ordinal, key.atMs);
      continue;
    }
    const entry = await ledger.entry(source.conversation, key.ordinal);
    const exact = { ...key, atMs: entry?.atMs ?? key.atMs };
    if (after && compareKeys(exact, after) <= 0) {
      const passed = await lastOrdinalWhere(
        ledger,
        source.conversation,
        key.ordinal,
        run.last,
        (e) => {
          return compareKeys({ ...key, atMs: e.atMs, ordinal: e.ordinal }, after) <= 0;
        },
      );
      pushNext(source, Math.max(passed, key.ordinal), exact.atMs);
    } else if (entry) heap.push({ source, run, key: exact, entry });
    else pushNext(source, key.ordinal, key.atMs);
  }
}
