/**
 * Limits how many handlers run at once, and decides how many turns to fetch ahead of them.
 *
 * A handler that returns at once would spend most of its time waiting for its next turn to be
 * leased. So a replica asks ahead for about as many turns as it has just got through. One whose
 * handlers take longer, as any that calls a model does, asks for none, and leaves waiting turns to
 * other replicas. If handlers become slow, the turns that were fetched ahead are given back.
 */

/** The prefetch is the number of turns that finished in the last one or two of these windows. */
const WINDOW_MS = 25;
const MAX_PREFETCH = 128;
const MAX_WAIT_MS = 100;

interface Waiting {
  readonly sinceMs: number;
  resolve(hasSlot: boolean): void;
}

export class HandlerSlots {
  private running = 0;
  private waiting: Waiting[] = [];
  /** Handlers whose waits have ended. They go before new turns, and are never turned away. */
  private readonly returning: Waiting['resolve'][] = [];
  private window = { number: 0, finished: 0, finishedBefore: 0 };

  constructor(private readonly concurrency: number) {}

  /** It is negative while turns wait for a slot. */
  get free(): number {
    return this.concurrency - this.running - this.waiting.length - this.returning.length;
  }

  /** Takes a slot, now or once one is free. Resolves to false if the turn should be given back. */
  enter(): true | Promise<boolean> {
    if (this.running >= this.concurrency)
      return new Promise((resolve) => this.waiting.push({ sinceMs: performance.now(), resolve }));
    this.running++;
    return true;
  }

  /** Takes a slot again for a handler that left its own to wait. */
  async reenter(): Promise<void> {
    if (this.running < this.concurrency) this.running++;
    else await new Promise((resolve) => this.returning.push(resolve));
  }

  leave(): void {
    this.currentWindow().finished++;
    const next = this.returning.shift() ?? this.waiting.shift()?.resolve;
    if (next) next(true);
    else this.running--;
  }

  /** Slow handlers that happen to finish together fill each slot once, which does not count. */
  prefetch(): number {
    const { finished, finishedBefore } = this.currentWindow();
    const recent = finished + finishedBefore;
    return recent > this.concurrency ? Math.min(recent, MAX_PREFETCH) : 0;
  }

  turnAwayStale(nowMs: number): void {
    while ((this.waiting[0]?.sinceMs ?? nowMs) < nowMs - MAX_WAIT_MS)
      this.waiting.shift()?.resolve(false);
  }

  turnAway(): void {
    for (const { resolve } of this.waiting.splice(0)) resolve(false);
  }

  private currentWindow(): HandlerSlots['window'] {
    const number = Math.floor(performance.now() / WINDOW_MS);
    const { window } = this;
    if (number !== window.number)
      this.window = {
        number,
        finished: 0,
        finishedBefore: number === window.number + 1 ? window.finished : 0,
      };
    return this.window;
  }
}
