import type { Client } from '@waggle/client';
import { ActivityState } from '@waggle/protocol';

/** Well within the gateway's 15 seconds. */
const REFRESH_MS = 5000;
const TEXT_LENGTH = 16_000;

/** Keeps a turn's live state shown. One call is in flight at a time, and only the latest state waits. */
export class LiveActivity {
  private state: ActivityState = ActivityState.THINKING;
  private text = '';
  private ended = false;
  private sending: Promise<void> = Promise.resolve();
  private queued = false;
  private readonly timer = setInterval(() => this.send(), REFRESH_MS).unref();

  constructor(
    private readonly client: Client,
    private readonly conversationId: string,
    private readonly turnId: string,
  ) {}

  async show(state: ActivityState, text = ''): Promise<void> {
    if (this.ended) return;
    this.state = state;
    this.text = String(text).slice(-TEXT_LENGTH);
    await this.send();
  }

  /** A wait for input stays, unless the turn was answered or failed after all. */
  async end({ mayWait }: { mayWait: boolean }): Promise<void> {
    if (this.ended) return;
    clearInterval(this.timer);
    if (this.state === ActivityState.WAITING_INPUT && !mayWait)
      await this.show(ActivityState.THINKING);
    const cleared =
      this.state === ActivityState.WAITING_INPUT
        ? this.sending
        : this.show(ActivityState.UNSPECIFIED);
    this.ended = true;
    await cleared;
  }

  /** For a turn that may be another replica's by now. */
  abandon(): void {
    void this.end({ mayWait: true });
  }

  private send(): Promise<void> {
    if (this.queued) return this.sending;
    this.queued = true;
    this.sending = this.sending.then(async () => {
      this.queued = false;
      const { conversationId, turnId, state, text } = this;
      // It is only a hint, and lapses by itself.
      await this.client.conversations
        .setActivity({ conversationId, activity: { agent: '', state, text, turnId } })
        .catch(() => undefined);
    });
    return this.sending;
  }
}
