import { backoffMs } from '@waggle/async';

const FAILURES_TO_OPEN = 5;
const LONGEST_PAUSE_MS = 30_000;
/**
 * How long after a pause the probe is kept for the best candidate, which may be in another
 * partition.
 */
const RESERVED_MS = 1000;

/**
 * A circuit breaker that does no I/O. Once sends have failed in several conversations in a row, it
 * lets one send (the probe) through at a time, with growing pauses between. The probe is the
 * message that has failed least, so that a few bad messages cannot starve the rest.
 */
export class Breaker {
  private readonly failing = new Set<string>();
  private pauses = 0;
  private pausedUntilMs = 0;
  private fewestFailures = Number.POSITIVE_INFINITY;

  constructor(private readonly policy: { backoff: number; maxBackoff: number }) {}

  get isOpen(): boolean {
    return this.failing.size >= FAILURES_TO_OPEN;
  }

  /** Whether a message that has failed `failures` times may be sent now. */
  allows(inFlight: number, failures: number, nowMs: number): boolean {
    if (!this.isOpen) return true;
    this.fewestFailures = Math.min(this.fewestFailures, failures);
    return (
      inFlight === 0 &&
      nowMs >= this.pausedUntilMs + (failures > this.fewestFailures ? RESERVED_MS : 0)
    );
  }

  worked(): void {
    this.failing.clear();
    [this.pauses, this.pausedUntilMs] = [0, 0];
  }

  failed(conversation: string, nowMs: number): void {
    if (!this.isOpen) this.failing.add(conversation);
    // Sends that were in flight together fail together, and count as one failure.
    if (!this.isOpen || nowMs < this.pausedUntilMs) return;
    const { backoff, maxBackoff } = this.policy;
    this.pausedUntilMs =
      nowMs + backoffMs(++this.pauses, backoff, Math.min(maxBackoff, LONGEST_PAUSE_MS));
    this.fewestFailures = Number.POSITIVE_INFINITY;
  }
}
