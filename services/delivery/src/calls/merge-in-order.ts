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

/** Sources of rank 0 that are not read until the merge reaches `fromMs`. */
export interface DeferredSources {
  /** None of their messages arrived earlier. */
  readonly fromMs: number;
  open(): Promise<(Source | DeferredSources)[]>;
}

/** The next message of one source. */
export interface Cursor {
  readonly source: Source;
  readonly run: Run;
  /** Until the entry is read, the time in this key is only a lower bound. */
  readonly key: InboxKey;
  readonly entry?: IndexEntry;
}

interface Unopened {
  readonly source?: undefined;
  readonly deferred: DeferredSources;
  /** Sorts before every message of the same time. */
  readonly key: InboxKey;
}

/**
 * Merges conversations, oldest message first. A conversation's index is read only when it could
 * hold the next message, so the cost follows what is taken and not the size of the backlog. A
 * message that is in several sources is yielded once.
 */
export async function* mergeInOrder(
  ledger: Ledger,
  sources: Iterable<Source | DeferredSources>,
  after?: InboxKey,
): AsyncGenerator<Required<Cursor>> {
  const heap = new TinyQueue<Cursor | Unopened>(
    [],
    (a, b) => (b.source?.rank ?? 0) - (a.source?.rank ?? 0) || compareKeys(a.key, b.key),
  );
  const pushNext = (source: Source, ordinal: number, notBeforeMs: number): void => {
    const next = source.runs.after(ordinal);
    if (!next) return;
    const atMs = Math.max(next.run.fromMs, notBeforeMs);
    const key = { atMs, conversation: source.conversation, ordinal: next.ordinal };
    heap.push({ source, run: next.run, key });
  };
  const add = (inputs: Iterable<Source | DeferredSources>): void => {
    for (const input of inputs) {
      if ('open' in input) {
        heap.push({ deferred: input, key: { atMs: input.fromMs, conversation: '', ordinal: 0 } });
        continue;
      }
      const run = input.runs.list.find(({ untilMs }) => untilMs >= (after?.atMs ?? 0));
      if (run) pushNext(input, run.first - 1, 0);
    }
  };
  add(sources);

  let yielded: InboxKey | undefined;
  for (let cursor = heap.pop(); cursor; cursor = heap.pop()) {
    if (!cursor.source) {
      add(await cursor.deferred.open());
      continue;
    }
    const { source, run, key } = cursor;
    if (cursor.entry) {
      if (!yielded || compareKeys(key, yielded) !== 0)
        yield { source, run, key, entry: cursor.entry };
      yielded = key;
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
