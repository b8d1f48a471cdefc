import { Priority, type Run } from '@waggle/protocol';

/**
 * A set of ordinals (messages' numbers in their conversation), kept as sorted runs of consecutive
 * ones. There is a gap wherever a message was handled out of order or meant for someone else. A
 * million similar messages take a few dozen runs.
 */
export class Runs {
  size = 0;
  private readonly byPriority = [0, 0, 0, 0];

  constructor(readonly list: Run[] = []) {
    for (const run of list) this.count(run, 1);
  }

  /** The highest priority of any message in the set. */
  get priority(): Priority {
    if (this.byPriority[Priority.URGENT]) return Priority.URGENT;
    return this.pressing > 0 ? Priority.NORMAL : Priority.LOW;
  }

  /** How many messages are of normal or urgent priority. */
  get pressing(): number {
    return this.size - (this.byPriority[Priority.LOW] ?? 0);
  }

  /** Adds a run that comes after all the others. */
  append(run: Run): void {
    this.count(run, 1);
    const last = this.list.at(-1);
    // A run records only its first and last time, so its time span is limited to keep ages
    // accurate. The limit grows with the age of the backlog, which keeps the runs few.
    const span = Math.max(1000, (run.untilMs - (this.list[0]?.fromMs ?? 0)) / 8);
    if (last && continues(last, run) && run.untilMs - last.fromMs <= span) {
      last.last = run.last;
      last.untilMs = run.untilMs;
    } else {
      this.list.push(run);
    }
  }

  /** The lowest ordinal above the given one, and its run. */
  after(ordinal: number): { ordinal: number; run: Run } | undefined {
    const run = this.list[this.indexFrom(ordinal + 1)];
    return run && { ordinal: Math.max(run.first, ordinal + 1), run };
  }

  /** Copies of the runs between two ordinals, cut to fit. */
  within(first: number, last: number): Run[] {
    const runs: Run[] = [];
    for (let i = this.indexFrom(first); ; i++) {
      const run = this.list[i];
      if (!run || run.first > last) return runs;
      runs.push({ ...run, first: Math.max(run.first, first), last: Math.min(run.last, last) });
    }
  }

  /** Removes what `within` returns, and returns it. */
  remove(first: number, last: number): Run[] {
    const removed = this.within(first, last);
    const start = this.indexFrom(first);
    const head = this.list[start];
    const tail = this.list[start + removed.length - 1];
    if (removed.length === 0 || !head || !tail) return removed;
    const kept: Run[] = [];
    if (head.first < first) kept.push({ ...head, last: first - 1 });
    if (tail.last > last) kept.push({ ...tail, first: last + 1 });
    this.list.splice(start, removed.length, ...kept);
    for (const run of removed) this.count(run, -1);
    return removed;
  }

  /** The index of the first run that reaches `ordinal`. */
  private indexFrom(ordinal: number): number {
    let low = 0;
    let high = this.list.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.list[middle]?.last ?? 0) < ordinal) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  private count(run: Run, sign: 1 | -1): void {
    const change = sign * (run.last - run.first + 1);
    this.size += change;
    this.byPriority[run.priority] = (this.byPriority[run.priority] ?? 0) + change;
  }
}

function continues(earlier: Run, later: Run): boolean {
  return (
    earlier.last + 1 === later.first &&
    earlier.priority === later.priority &&
    earlier.weight === later.weight &&
    earlier.origin === 0 &&
    later.origin === 0
  );
}

export function ordinalsOf(runs: Run[]): number[] {
  const ordinals: number[] = [];
  for (const { first, last } of runs) {
    for (let ordinal = first; ordinal <= last; ordinal++) ordinals.push(ordinal);
  }
  return ordinals;
}

/** A size rounded up to a power of two, so that messages of about one size share a run. */
export function weightOf(bytes: number): number {
  return bytes <= 4096 ? 4096 : 2 ** Math.ceil(Math.log2(bytes));
}
