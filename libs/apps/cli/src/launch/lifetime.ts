import { setTimeout as sleep } from 'node:timers/promises';
import { WaggleError } from '@waggle/model';
import type { Logger } from '@waggle/telemetry';

const STOP_STEP_TIMEOUT_MS = 12_000;
const READY_TIMEOUT_MS = 10 * 60_000;

/** Runs a server process until a signal or a failure, and then stops its parts in reverse order. */
export class Lifetime {
  private readonly ending = new AbortController();
  private readonly stopSteps: (() => unknown)[] = [];
  private failure: unknown;

  constructor(private readonly log: Logger) {
    // A second signal changes nothing: under npm, Ctrl-C arrives twice.
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
      process.on(signal, () => this.ending.abort());
  }

  /**
   * Adds a cleanup step. The steps run in reverse order when the process ends, for whatever reason.
   */
  onStop(step: () => unknown): void {
    this.stopSteps.push(step);
  }

  fail(error: unknown): void {
    if (!this.ending.signal.aborted) this.failure = error;
    this.ending.abort();
  }

  /** Waits until `isReady`, and returns false if the process starts to shut down first. */
  async until(isReady: () => boolean): Promise<boolean> {
    for (
      const deadline = Date.now() + READY_TIMEOUT_MS;
      !this.ending.signal.aborted;
      await sleep(5)
    ) {
      if (isReady()) return true;
      if (Date.now() > deadline)
        throw new WaggleError('timeout', 'It never became ready. The log says why.');
    }
    return false;
  }

  async run(start: () => Promise<void>): Promise<void> {
    const { signal } = this.ending;
    const ended = new Promise((resolve) => signal.addEventListener('abort', resolve));
    const starting = start().catch((error: unknown) => this.fail(error));
    await ended;
    await this.withTimeout(() => starting, 2000);
    for (const step of this.stopSteps.toReversed())
      await this.withTimeout(step, STOP_STEP_TIMEOUT_MS);
    if (this.failure) throw this.failure;
  }

  /** Runs a command that ends by itself. It fails if a signal arrives first. */
  async runOnce(work: () => Promise<void>): Promise<void> {
    let finished = false;
    await this.run(async () => {
      await work();
      finished = true;
      this.ending.abort();
    });
    if (!finished)
      throw new WaggleError('failed_precondition', 'It was interrupted. Run it again.');
  }

  private async withTimeout(step: () => unknown, limitMs: number): Promise<void> {
    try {
      await Promise.race([step(), sleep(limitMs)]);
    } catch (err) {
      this.log.warn({ err }, 'could not stop cleanly');
    }
  }
}
