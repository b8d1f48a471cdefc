/**
 * Reports steps once they are on disk: to the gateways, so that a turn that waits in place goes on at
 * once, and as metrics and spans. A replay reports nothing.
 */

import { soon } from '@waggle/async';
import { LOCAL_STEP_EVENTS_SUBJECT, pack, STEP_EVENTS_SUBJECT } from '@waggle/bus';
import { formatTurnId, stepKindName } from '@waggle/model';
import {
  encode,
  Message,
  type OpenWait,
  type StepEvent,
  StepKind,
  StepNotices,
  StepResult,
  type StoredStep,
} from '@waggle/protocol';
import type { Mailbox } from '../inbox/mailbox.ts';
import type { Partition } from '../partition.ts';
import { StepReader } from './step-reader.ts';
import type { SteppedTurn } from './stepped-turn.ts';
import type { Place } from './stepped-turns.ts';

const PUBLISH_BYTES = 256 * 1024;

interface EndedStep {
  readonly mailbox: Mailbox;
  readonly turn: SteppedTurn;
  readonly step: StoredStep;
  readonly wait: OpenWait | undefined;
}

export class StepReporter {
  private steps: EndedStep[] = [];
  private answers: { asker: Place; ordinal: number }[] = [];
  private isScheduled = false;

  constructor(private readonly partition: Partition) {}

  stepEnded(mailbox: Mailbox, step: StoredStep, wait: OpenWait | undefined): void {
    this.partition.instruments.countStep(stepKindName(step.kind));
    if (!mailbox.turn || !(wait || this.partition.bus.tracer)) return;
    this.steps.push({ mailbox, turn: mailbox.turn, step, wait });
    this.schedule();
  }

  answered(asker: Place, ordinal: number): void {
    this.answers.push({ asker, ordinal });
    this.schedule();
  }

  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    // A lost event only delays its turn, which parks and is handed out again.
    soon(() => void this.report().catch(() => undefined));
  }

  private async report(): Promise<void> {
    const { steps, answers, partition } = this;
    [this.steps, this.answers, this.isScheduled] = [[], [], false];
    this.publish(
      await Promise.all(answers.map(({ asker, ordinal }) => this.answerNotice(asker, ordinal))),
    );
    const awaited = steps.filter(({ mailbox, wait }) => wait && mailbox.lease);
    // A result that an outbound entry gave is in no step yet, so a successor could number it
    // differently. An empty step fixes its place before the turn is told of it.
    if (awaited.length > 0) await partition.journal.transact(() => undefined, true).committed;
    this.publish(await Promise.all(awaited.map((ended) => this.stepNotice(ended))));
    if (!partition.bus.tracer) return;
    await partition.journal.settled();
    for (const ended of steps) await this.trace(ended);
  }

  private async answerNotice(
    { agent, conversation }: Place,
    ordinal: number,
  ): Promise<Uint8Array | undefined> {
    const encoded = await this.partition.state.messageCache.at(conversation, ordinal);
    if (!encoded) return undefined;
    const result = StepResult.create({ kind: StepKind.ASK });
    result.message = Message.decode(encoded);
    return notice(agent, { conversationId: conversation, result, turnId: '' });
  }

  private async stepNotice({ mailbox, turn, step }: EndedStep): Promise<Uint8Array | undefined> {
    const { agent, conversation, lease } = mailbox;
    if (!lease || mailbox.turn !== turn) return undefined;
    const { result } = await new StepReader(this.partition, { agent, conversation }, turn).result(
      step,
      lease.claim,
    );
    return notice(agent, {
      conversationId: conversation,
      result,
      turnId: formatTurnId({ agent, conversation, span: lease }),
    });
  }

  /** Only what no stream in this process takes goes through the broker. */
  private publish(notices: (Uint8Array | undefined)[]): void {
    const { bus } = this.partition;
    const untaken = notices.filter(
      (data): data is Uint8Array => !!data && !bus.publishLocally(LOCAL_STEP_EVENTS_SUBJECT, data),
    );
    for (const group of pack(untaken, ({ length }) => length, PUBLISH_BYTES))
      bus.publish(STEP_EVENTS_SUBJECT, Buffer.concat(group));
  }

  private async trace({ mailbox, turn, step, wait }: EndedStep): Promise<void> {
    const { state, bus } = this.partition;
    const entry = await state.ledger.entry(mailbox.conversation, turn.last);
    const origin = entry?.origin
      ? await state.ledger.entry(mailbox.conversation, entry.origin)
      : entry;
    if (!origin?.routing?.traceparent) return;
    const attributes = { 'messaging.message.id': origin.routing.id, 'waggle.step': step.name };
    bus.tracer
      ?.start(stepKindName(step.kind), origin.routing.traceparent, attributes, wait?.sinceMs)
      .end(step.failure?.code);
  }
}

function notice(agent: string, event: StepEvent): Uint8Array {
  return encode(StepNotices, { notices: [{ agent, event }] });
}
