const MOST_UNDECIDED = 64;

/**
 * Keeps a writer just ahead of one partition's dispatch. Without it, an overload would go on being accepted, and
 * take the time that handling needs. While dispatch is down, writers are not slowed.
 */
export class Backpressure {
  private undecided = 0;
  private isAnswered = true;
  private wake: (() => void) | undefined;

  /** Counts commands as awaiting their verdicts. Call the result when those have come, or have timed out. */
  add(commands: number): (answered: boolean) => void {
    this.undecided += commands;
    return (answered) => {
      this.undecided -= commands;
      this.isAnswered = answered;
      this.wake?.();
    };
  }

  async room(): Promise<void> {
    while (this.isAnswered && this.undecided > MOST_UNDECIDED)
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
  }
}
