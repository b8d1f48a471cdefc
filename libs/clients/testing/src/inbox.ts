/**
 * The agent's unhandled messages in one conversation, with its turn and its session there. It stands in
 * for delivery's mailbox and turn-lease.ts. A failed turn is retried at once, with no backoff.
 */

import {
  applySessionChanges,
  EMPTY_SESSION,
  formatTurnId,
  LIMITS,
  parseTurnId,
  type SessionContents,
} from '@waggle/model';
import { type Message, type SessionChange, StepKind, Turn } from '@waggle/protocol';
import type { Conversation, MessageLog } from './message-log.ts';
import type { OpenWait, Outcome } from './outcome.ts';
import type { Settings } from './settings.ts';
import type { StoredSteps, StoredWait } from './stored-steps.ts';

const MAX_TURN_MESSAGES = 100;

interface Pending {
  readonly message: Message;
  readonly ordinal: number;
  readonly outcome: Outcome;
  failures: number;
}

export class Inbox {
  /** Set from the turn's first step until its end. */
  steps: StoredSteps | undefined;
  /** The claim of the run that has the turn, or that parked it and may take it back. */
  claim = '';
  state: 'ready' | 'leased' | 'parked' = 'ready';
  /** The turn's messages come first, and then those that it took with `nextMessage`. */
  private readonly pending: Pending[] = [];
  private turnSize = 0;
  private taken = 0;
  private claims = 0;
  private stored: { contents: SessionContents; expiresMs: number } | undefined;

  constructor(
    readonly conversation: Conversation,
    private readonly log: MessageLog,
    private readonly settings: Settings,
  ) {}

  get isReady(): boolean {
    return this.state === 'ready' && this.pending.length > 0;
  }

  /** The outcomes of the turn's messages. */
  get outcomes(): Outcome[] {
    return this.pending.slice(0, this.turnSize + this.taken).map(({ outcome }) => outcome);
  }

  get session(): SessionContents {
    const { stored, steps, log } = this;
    return stored && (steps || log.nowMs < stored.expiresMs) ? stored.contents : EMPTY_SESSION;
  }

  add(message: Message, outcome: Outcome): void {
    this.pending.push({
      message,
      ordinal: this.conversation.messages.length,
      outcome,
      failures: 0,
    });
    this.offerNextMessage();
  }

  /** A retry has the messages that failed, each alone on its last attempt. A turn with steps keeps its own. */
  lease(): Turn {
    const { pending, settings } = this;
    const failures = pending[0]?.failures ?? 0;
    if (!this.steps) {
      const most = failures + 1 >= settings.maxAttempts ? 1 : (settings.maxMessages ?? 32);
      const alike = pending.filter((other) => other.failures === failures).length;
      this.turnSize = Math.min(alike, most, MAX_TURN_MESSAGES);
      if (this.session === EMPTY_SESSION) this.stored = undefined;
    }
    this.state = 'leased';
    this.claim = `run${++this.claims}`;
    return Turn.create({
      id: this.turnIdThrough(this.turnSize),
      conversationId: this.conversation.info.id,
      messages: pending.slice(0, this.turnSize).map(({ message }) => message),
      attempt: failures + 1,
      behind: pending.length - this.turnSize,
      hasSteps: this.steps !== undefined,
    });
  }

  /** What came before the turn's messages, and the agent's own messages since. */
  historyOrdinals(): number[] {
    if (this.steps) return this.steps.historyOrdinals;
    const { handle, historyLimit = 50 } = this.settings;
    const first = this.pending[0]?.ordinal ?? 0;
    const all = this.conversation.messages.flatMap(({ sender }, i) =>
      i + 1 < first || sender === handle ? [i + 1] : [],
    );
    return all.slice(Math.max(0, all.length - Math.min(historyLimit, LIMITS.history)));
  }

  /** Gives the first message behind the turn to its oldest wait for one. */
  offerNextMessage(): void {
    const wait = this.steps?.waits.find(({ kind }) => kind === StepKind.NEXT_MESSAGE);
    const next = this.pending[this.turnSize + this.taken];
    if (!wait || !next) return;
    const turnId = this.turnIdThrough(this.turnSize + ++this.taken);
    this.steps?.end(wait, { message: next.message, turnId });
  }

  /** Ends the turn. Its id says how many of the messages that it took were given to the handler. */
  acknowledge(turnId: string, reply?: string): void {
    const { last } = parseTurnId(turnId, this.settings.handle).span;
    this.end(this.pending.filter(({ ordinal }) => ordinal <= last).length, 'handled', reply);
  }

  fail({ isTerminal }: { isTerminal: boolean }): void {
    const own = this.pending.slice(0, this.turnSize);
    for (const one of own) one.failures++;
    const isLast = (own[0]?.failures ?? 0) >= this.settings.maxAttempts;
    this.state = 'ready';
    if (isTerminal || (isLast && (own.length === 1 || this.steps))) this.end(own.length, 'dead');
  }

  saveSession(change: SessionChange | undefined): void {
    if (!change) return;
    const contents = applySessionChanges(this.session, [change]);
    this.stored = { contents, expiresMs: this.log.nowMs + change.idleTimeoutMs };
  }

  /** Brings the outcomes of the unhandled messages up to date. */
  report(): void {
    const waiting = this.state === 'parked' ? this.outcomes : [];
    const waits = this.steps?.waits.map((wait) => describe(wait, this.log.nowMs));
    for (const { outcome } of this.pending)
      Object.assign(
        outcome,
        waiting.includes(outcome) ? { status: 'waiting', waits } : { status: 'queued', waits: [] },
      );
  }

  private end(count: number, status: Outcome['status'], reply?: string): void {
    for (const { outcome } of this.pending.splice(0, count))
      Object.assign(outcome, { status, reply, waits: [] });
    Object.assign(this, { steps: undefined, claim: '', state: 'ready', turnSize: 0, taken: 0 });
  }

  private turnIdThrough(count: number): string {
    const { pending, claim, conversation, settings } = this;
    const span = { first: pending[0]?.ordinal ?? 0, last: pending[count - 1]?.ordinal ?? 0, claim };
    return formatTurnId({ agent: settings.handle, conversation: conversation.info.id, span });
  }
}

function describe({ name, kind, to, question, deadlineMs }: StoredWait, nowMs: number): OpenWait {
  const remainingMs = deadlineMs - nowMs;
  return question
    ? {
        name,
        kind: kind === StepKind.ASK ? 'ask' : 'approve',
        to,
        text: question.body,
        remainingMs,
      }
    : { name, kind: kind === StepKind.SLEEP ? 'sleep' : 'nextMessage', remainingMs };
}
