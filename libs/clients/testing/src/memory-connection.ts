/**
 * What one run of a handler has in place of the agent stream. Every call takes effect at once, and none
 * is answered after the run has crashed.
 */

import { apiMessage } from '@waggle/api';
import { type LeasedTurn, never, type TurnConnection } from '@waggle/client';
import { isWait, leaseLost, toSessionMessage, waitDuration } from '@waggle/model';
import {
  Expectation,
  type SaveStepRequest,
  type SaveStepResponse,
  type SendRequest,
  type SendResponse,
  StepKind,
  type StepResult,
  TurnAction,
  type TurnUpdate,
} from '@waggle/protocol';
import type { Inbox } from './inbox.ts';
import type { MessageLog } from './message-log.ts';
import { respond } from './responses.ts';
import { OWNER, type Settings } from './settings.ts';
import { StoredSteps, type StoredWait } from './stored-steps.ts';

/** What the connection tells the run that it belongs to. */
export interface ConnectionEvents {
  /** The handler has made a call, so it is not stuck. */
  called(): void;
  /** A run's result has been stored, or a wait has begun. The handler has not been told yet. */
  stepStored(name: string): void;
  waitEnded(result: StepResult): void;
  attachedChanged(isAttached: boolean): void;
  /** One of the test's scripts threw, or gave something that is no response. */
  scriptFailed(error: unknown): void;
}

export class MemoryConnection implements TurnConnection {
  isCut = false;
  private readonly claim: string;

  constructor(
    private readonly inbox: Inbox,
    private readonly log: MessageLog,
    private readonly settings: Settings,
    private readonly events: ConnectionEvents,
  ) {
    this.claim = inbox.claim;
    if (inbox.steps) this.listenTo(inbox.steps);
  }

  get hasLease(): boolean {
    return this.inbox.claim === this.claim && this.inbox.state === 'leased';
  }

  async send(request: Partial<SendRequest>): Promise<SendResponse> {
    if (this.isCut) return never();
    this.events.called();
    const { inbox, log, settings } = this;
    const { turnId, sessionChange } = request;
    if (turnId && !this.hasLease) throw leaseLost();
    const { message, duplicate } = log.post(
      settings.handle,
      turnId ? { ...request, conversationId: inbox.conversation.info.id } : request,
    );
    if (turnId) {
      const messages = [...(sessionChange?.messages ?? []), toSessionMessage(message)];
      inbox.saveSession(sessionChange && { ...sessionChange, messages });
      inbox.acknowledge(turnId, message.body);
    }
    const { id, conversationId, thread, to } = message;
    return { id, conversationId, thread, to: [...to], duplicate, held: [] };
  }

  async update({ action, turnId, sessionChange, resultsSeen }: TurnUpdate): Promise<void> {
    if (this.isCut) return never();
    const { inbox } = this;
    const mayTakeBack = action === TurnAction.UNPARK && inbox.claim === this.claim;
    if (!this.hasLease && !mayTakeBack) throw leaseLost();
    if (action === TurnAction.ACK) {
      inbox.saveSession(sessionChange);
      inbox.acknowledge(turnId);
    } else if (action === TurnAction.NACK || action === TurnAction.TERMINATE)
      inbox.fail({ isTerminal: action === TurnAction.TERMINATE });
    else if (action === TurnAction.PARK)
      inbox.state = inbox.steps?.ended === resultsSeen ? 'parked' : 'ready';
    else inbox.state = action === TurnAction.RELEASE ? 'ready' : 'leased';
  }

  async saveStep(request: SaveStepRequest): Promise<SaveStepResponse> {
    if (this.isCut) return never();
    this.events.called();
    if (!this.hasLease) throw leaseLost();
    const { inbox } = this;
    const { name, kind, historyOrdinals } = request;
    inbox.steps ??= this.listenTo(new StoredSteps(historyOrdinals));
    if (kind === StepKind.BEGIN) return { number: 0 };
    // A wait's result reaches the handler as an event.
    const number = isWait(kind) ? 0 : inbox.steps.saveValue(request);
    if (isWait(kind)) await this.startWait(inbox.steps, request);
    if (!this.isCut && (number > 0 || isWait(kind))) this.events.stepStored(name);
    return this.isCut ? never() : { number };
  }

  /** Has the SDK park the turn as soon as it only waits, and so set no timer. */
  leaveSlot(): boolean {
    return false;
  }

  async reenterSlot(turn: LeasedTurn): Promise<void> {
    turn.hasSlot = true;
  }

  detach(): void {
    this.events.attachedChanged(false);
  }

  attach(): void {
    this.events.attachedChanged(true);
  }

  private listenTo(steps: StoredSteps): StoredSteps {
    steps.onResult = (result) => {
      if (this.inbox.state === 'parked') this.inbox.state = 'ready';
      else if (this.hasLease) this.events.waitEnded(result);
    };
    return steps;
  }

  private async startWait(steps: StoredSteps, request: SaveStepRequest): Promise<void> {
    const { inbox, log, settings } = this;
    const { name, kind, timeoutMs, message } = request;
    const durationMs = waitDuration(kind, timeoutMs, settings.retention);
    const expects = kind === StepKind.ASK ? Expectation.ANSWER : Expectation.DECISION;
    const question =
      message && log.post(settings.handle, { ...message, idempotencyKey: '' }, expects).message;
    const wait: StoredWait = {
      name,
      kind,
      question,
      sinceMs: log.nowMs,
      deadlineMs: log.nowMs + durationMs,
      messageId: question?.id ?? '',
      to: question?.to[0] ?? '',
    };
    steps.waits.push(wait);
    if (durationMs === 0) steps.timeOut(wait);
    if (kind === StepKind.NEXT_MESSAGE) inbox.offerNextMessage();
    await this.followScript(steps, wait).catch(this.events.scriptFailed);
  }

  private async followScript(steps: StoredSteps, wait: StoredWait): Promise<void> {
    const { kind, to, question } = wait;
    const scripts = (kind === StepKind.ASK ? this.settings.answers : this.settings.approvals) ?? {};
    if (!question || !Object.hasOwn(scripts, to)) return;
    const script = scripts[to];
    const response = await (typeof script === 'function'
      ? script(apiMessage(structuredClone(question), OWNER))
      : script);
    if (response !== undefined) respond(this.log, steps, wait, response);
  }
}
