import type { LiveState } from '@waggle/live-state';

const REPEAT_MS = 2000;
/** A gateway that dies takes its agents off the list after this long. */
const EXPIRY_MS = 3 * REPEAT_MS;
const SETTLE_MS = 100;

/** Tracks who has a stream or a watch open, on this gateway or any other. */
export class Presence {
  private readonly listeners = new Map<string, number>();
  private readonly repeat: NodeJS.Timeout;
  private soon: NodeJS.Timeout | undefined;

  constructor(
    private readonly live: LiveState,
    private readonly replica: string,
  ) {
    this.repeat = setInterval(() => this.announce(), REPEAT_MS);
  }

  /** The number of streams and watches that are open on this gateway. */
  get connections(): number {
    return [...this.listeners.values()].reduce((sum, count) => sum + count, 0);
  }

  /** Marks the principal present until the returned function is called. */
  enter(principal: string): () => void {
    this.count(principal, 1);
    return () => this.count(principal, -1);
  }

  async everyone(): Promise<Set<string>> {
    if (this.soon) await this.announce();
    return new Set([...(await this.live.present()), ...this.listeners.keys()]);
  }

  stop(): Promise<void> {
    clearInterval(this.repeat);
    this.listeners.clear();
    return this.announce();
  }

  private count(principal: string, change: number): void {
    const count = (this.listeners.get(principal) ?? 0) + change;
    if (count > 0) this.listeners.set(principal, count);
    else this.listeners.delete(principal);
    this.soon ??= setTimeout(() => this.announce(), SETTLE_MS);
  }

  private announce(): Promise<void> {
    clearTimeout(this.soon);
    this.soon = undefined;
    return this.live.announce(this.replica, [...this.listeners.keys()], EXPIRY_MS);
  }
}
