/** Lets a loop sleep until something may have changed. A ring while the loop is busy makes its next wait return at once. */
export class Alarm {
  private rung = false;
  private wake: (() => void) | undefined;

  constructor(private readonly signal: AbortSignal) {}

  readonly ring = (): void => {
    this.rung = true;
    this.wake?.();
  };

  /** Returns at the next ring or after `withinMs`, and throws once the signal aborts. */
  async wait(withinMs: number): Promise<void> {
    if (!this.rung && !this.signal.aborted) {
      const timer = setTimeout(this.ring, withinMs);
      this.signal.addEventListener('abort', this.ring);
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
      clearTimeout(timer);
      this.signal.removeEventListener('abort', this.ring);
    }
    this.rung = false;
    this.signal.throwIfAborted();
  }
}
