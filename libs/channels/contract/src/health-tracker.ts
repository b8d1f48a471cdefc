import { LIMITS, messageOf } from '@waggle/model';
import type { ChannelHealth } from '@waggle/protocol';

/** How one direction of a channel is doing in this replica. */
export class HealthTracker implements ChannelHealth {
  state: 'starting' | 'ok' | 'failing' = 'starting';
  problem = '';
  lastMs = 0;

  ok(): void {
    this.state = 'ok';
    this.problem = '';
  }

  /** Records that a message has just gone through. */
  recordMessage(): void {
    this.ok();
    this.lastMs = Date.now();
  }

  /** Returns whether the problem is new, and so worth a line in the log. */
  failing(error: unknown): boolean {
    const before = this.problem;
    this.state = 'failing';
    this.problem = messageOf(error).slice(0, LIMITS.reasonLength);
    return this.problem !== before;
  }
}
