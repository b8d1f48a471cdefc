import type { Client } from '@waggle/client';
import { ActivityState } from '@waggle/protocol';

/** The gateway forgets a state after 15 seconds, so it is sent again well before that. */
const REFRESH_MS = 5000;
const MAX_TEXT_LENGTH = 16_000;

/**
 * Publishes what a turn is doing, and keeps it from expiring. One call is in flight at a time, and
 * only the latest state waits to be sent. The gateway has shown the turn as thinking.
 */
export class LiveActivity {
  private state: ActivityState = ActivityState.THINKING;
  private text = '';
  private ended = false;
  private sending: Promise<void> = Promise.resolve();
  private queued = false;
  private hasSent = false;
  private timer: NodeJS.Timeout | undefined = this.startRefreshing();

  constructor(
    private readonly client: Client,
    private readonly conversationId: string,
    private readonly turnId: string,
    /** The gateway clears what it showed when the turn ends, as it does for a turn with a context. */
    private readonly gatewayClears: boolean,
  ) {}

  async show(state: ActivityState, text = ''): Promise<void> {
    if (this.ended) return;
    this.state = state;
    this.text = String(text).slice(-MAX_TEXT_LENGTH);
    this.timer ??= this.startRefreshing();
    await this.send();
  }

  /**
   * Clears the state. `WAITING_INPUT` is left in place if `mayWait`, which is false once the turn
   * has been answered or has failed.
   */
  async end({ mayWait }: { mayWait: boolean }): Promise<void> {
    if (this.ended) return;
    clearInterval(this.timer);
    if (this.gatewayClears && !this.hasSent) {
      this.ended = true;
      return;
    }
    if (this.state === ActivityState.WAITING_INPUT && !mayWait)
      await this.show(ActivityState.THINKING);
    const cleared =
      this.state === ActivityState.WAITING_INPUT
        ? this.sending
        : this.show(ActivityState.UNSPECIFIED);
    this.ended = true;
    clearInterval(this.timer);
    await cleared;
  }

  /** Stops refreshing the state until the next is shown. The gateway clears a parked turn's. */
  suspend(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  /** Ends without waiting, for a turn whose lease may belong to another replica by now. */
  abandon(): void {
    this.hasSent = true;
    void this.end({ mayWait: true });
  }

  private startRefreshing(): NodeJS.Timeout {
    return setInterval(() => this.send(), REFRESH_MS).unref();
  }

  private send(): Promise<void> {
    if (this.queued) return this.sending;
    this.queued = true;
    this.hasSent = true;
    this.sending = this.sending.then(async () => {
      this.queued = false;
      const { conversationId, turnId, state, text } = this;
      // A failure is ignored, because the state is only a hint and expires by itself.
      await this.client.conversations
        .setActivity({ conversationId, activity: { agent: '', state, text, turnId } })
        .catch(() => undefined);
    });
    return this.sending;
  }
}
