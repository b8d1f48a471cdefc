import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@waggle/client';
import { hasCode, newRequestId, stageName } from '@waggle/model';
import { Stage, TurnAction, TurnUpdate } from '@waggle/protocol';
import { isOpen, waitText } from '../output/trace-view.ts';
import { ChatApprovals } from './chat-approvals.ts';
import type { ChatView } from './chat-view.ts';

const POLL_MS = 300;

/** A person's side of one conversation with one agent. */
export class ConversationLink {
  readonly approvals: ChatApprovals;
  /** The ids of the sent messages that are not yet handled, each with the last note about it. */
  private readonly unanswered = new Map<string, string>();
  private reading: Promise<void> = Promise.resolve();
  private online = true;

  constructor(
    private readonly client: Client,
    readonly conversationId: string,
    private readonly agent: string,
    private readonly view: ChatView,
  ) {
    this.approvals = new ChatApprovals(client, view);
  }

  get isWaiting(): boolean {
    return this.unanswered.size > 0;
  }

  async send(body: string): Promise<void> {
    const { id } = await this.client.bus.send({
      conversationId: this.conversationId,
      to: [this.agent],
      body,
      requestId: newRequestId(),
    });
    this.unanswered.set(id, '');
  }

  /**
   * Shows the conversation's messages and activity until `signal` aborts, through restarts of the
   * bus.
   */
  async follow(signal: AbortSignal): Promise<void> {
    const { client, conversationId: id, agent, view } = this;
    const watch = async (): Promise<void> => {
      let seen = -1;
      for await (const { activities, version } of client.conversations.watchConversation(
        { id },
        signal,
      )) {
        if (!this.online) view.note('The bus is back.');
        this.online = true;
        view.activity(activities.find((activity) => activity.agent === agent));
        if (version !== seen) await this.read();
        seen = version;
      }
    };
    const check = async (): Promise<void> => {
      const isTurnWaiting = await this.checkOutcomes();
      await this.approvals.check(isTurnWaiting ? [...this.unanswered.keys()] : []);
    };
    await Promise.all([watch, check].map((step) => this.repeat(step, signal)));
  }

  private async repeat(step: () => Promise<void>, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await step().catch((error: unknown) => {
        if (signal.aborted) return;
        if (!hasCode(error, 'unavailable')) throw error;
        if (this.online) this.view.note('Lost the bus. Reconnecting…');
        this.online = false;
      });
      await sleep(POLL_MS, undefined, { signal }).catch(() => undefined);
    }
  }

  /** Shows the new messages, and then marks them handled. */
  private read(): Promise<void> {
    const { bus } = this.client;
    const readAll = async (): Promise<void> => {
      for (let more = true; more; ) {
        const { turns } = await bus.takeTurns({ conversationId: this.conversationId });
        for (const message of turns.flatMap(({ messages }) => messages)) this.view.message(message);
        more = turns.length > 0;
        if (more)
          await bus.updateTurns({
            updates: turns.map(({ id }) =>
              TurnUpdate.create({ turnId: id, action: TurnAction.ACK }),
            ),
          });
      }
    };
    this.reading = this.reading.then(readAll, readAll);
    return this.reading;
  }

  /** Reports what has become of the sent messages. Returns whether the turn of the oldest open one has waits. */
  private async checkOutcomes(): Promise<boolean> {
    for (const [id, reported] of this.unanswered) {
      const { recipients } = await this.client.bus.trace({ id });
      const {
        stage = Stage.ACCEPTED,
        reason = '',
        attempts = 0,
        waits: [wait] = [],
      } = recipients[0] ?? {};
      let note = reported;
      if (stage === Stage.WAITING && wait) note = `${this.agent} waits for ${waitText(wait)}.`;
      else if (stage === Stage.QUEUED && attempts > 0)
        note = `${this.agent} will try again: ${reason}`;
      if (note !== reported) this.view.note(note);
      this.unanswered.set(id, note);
      if (isOpen(stage) && stage !== Stage.HELD) return wait !== undefined;
      if (stage !== Stage.HANDLED) this.view.note(`Your message is ${stageName(stage)}: ${reason}`);
      await this.read();
      this.unanswered.delete(id);
    }
    return false;
  }
}
