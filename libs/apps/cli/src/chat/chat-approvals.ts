import type { Client } from '@waggle/client';
import { hasCode } from '@waggle/model';
import { Message } from '@waggle/protocol';
import type { ChatView } from './chat-view.ts';

/** Listing approvals asks every partition, so it is done less often than a chat's other checks. */
const CHECK_MS = 1000;
const MAX_TURNS = 1000;

/**
 * Finds the approvals that a chat's messages have set off, which are in conversations of their own.
 * It shows one at a time, so that `/approve` can only mean the one that was shown last.
 */
export class ChatApprovals {
  /** The id of the approval that is shown, while it is open. */
  current: string | undefined;
  hasShownAny = false;
  /** The ids of the messages that led to each approval, by the approval's id. */
  private readonly causes = new Map<string, string[]>();
  private readonly decided = new Set<string>();
  private checkedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly client: Client,
    private readonly view: ChatView,
  ) {}

  /** Shows the oldest open approval that one of these messages set off, unless one is already shown. */
  async check(requests: string[]): Promise<void> {
    if (requests.length === 0 && !this.current) return;
    if (performance.now() - this.checkedAt < CHECK_MS) return;
    this.checkedAt = performance.now();
    const { bus, waiting } = this.client;
    const { turns } = await waiting.listWaitingTurns({ onlyApprovals: true, limit: MAX_TURNS });
    const open = turns.flatMap(({ waits }) => waits.map(({ messageId }) => messageId));
    if (this.current) {
      if (open.includes(this.current)) return;
      this.current = undefined;
      this.view.note('That approval is no longer open.');
      return;
    }
    for (const id of open) {
      if (this.decided.has(id)) continue;
      if (!(await this.causesOf(id)).some((cause) => requests.includes(cause))) continue;
      const { message = Message.create() } = await bus.getMessage({ id });
      this.view.message(message);
      this.current = id;
      this.hasShownAny = true;
      return;
    }
  }

  async decide(approve: boolean, note: string): Promise<void> {
    const id = this.current;
    if (!id) return this.view.note('No approval is open.');
    await this.client.waiting.decide({ id, approve, note });
    this.decided.add(id);
    this.current = undefined;
    this.view.note(approve ? 'Approved.' : 'Rejected.');
  }

  /** Follows an approval's causes back to the request, or as far as this person may trace them. */
  private async causesOf(approval: string): Promise<string[]> {
    const known = this.causes.get(approval);
    if (known) return known;
    const chain: string[] = [];
    try {
      for (let id = approval; id; id = (await this.client.bus.trace({ id })).causeId)
        chain.push(id);
    } catch (error) {
      if (!hasCode(error, 'not_found')) throw error;
    }
    this.causes.set(approval, chain);
    return chain;
  }
}
