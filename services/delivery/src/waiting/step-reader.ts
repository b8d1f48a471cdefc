import { isVisibleTo } from '@waggle/directory';
import { formatTurnId, handleOf, UNDECIDED_NOTE, WAIT_FAILURES } from '@waggle/model';
import {
  Message,
  type MessagePlace,
  type OpenWait,
  Role,
  StepKind,
  type StepResult,
  StoredStep,
  type Wait,
} from '@waggle/protocol';
import { withRulings } from '../ledger/with-rulings.ts';
import type { Partition } from '../partition.ts';
import { recordsIn } from './step-log.ts';
import type { SteppedTurn } from './stepped-turn.ts';
import type { Place } from './stepped-turns.ts';

export const keyOf = ({ conversation, ordinal }: MessagePlace): string =>
  `${conversation} ${ordinal}`;

/**
 * Reads one turn's step log, and the messages that the turn refers to. Those are in the outbound log
 * until retention removes them, and from then on copied into the step log (copy-messages.ts).
 */
export class StepReader {
  private copies: Promise<Map<string, Uint8Array>> | undefined;

  constructor(
    private readonly partition: Partition,
    private readonly place: Place,
    readonly turn: SteppedTurn,
  ) {}

  /** Yields the log's records from an offset, each with the offset of the next. */
  async *records(from = 0): AsyncGenerator<{ step: StoredStep; next: number }> {
    const { partition, place, turn } = this;
    for (let offset = from; offset < turn.log.length; ) {
      const bytes = await partition.state.steps.read(place, turn, offset);
      for (const { record, end } of recordsIn(bytes))
        yield { step: StoredStep.decode(record), next: offset + end };
      offset += bytes.length;
    }
  }

  async message(at: MessagePlace): Promise<Uint8Array | undefined> {
    return (
      (await this.partition.state.messageCache.at(at.conversation, at.ordinal)) ?? this.copyOf(at)
    );
  }

  /** Like `message`, but the client named this ordinal, so it must be one that the agent may see. */
  async historyMessage(ordinal: number): Promise<Uint8Array | undefined> {
    const { state, directory } = this.partition;
    const { agent, conversation } = this.place;
    const entry = await state.ledger.entry(conversation, ordinal);
    if (!entry) return this.copyOf({ conversation, ordinal });
    const { routing } = await withRulings(state.ledger, conversation, entry);
    return routing && isVisibleTo(directory, routing, agent)
      ? this.message({ conversation, ordinal })
      : undefined;
  }

  /** Turns a record into what the holder of `claim` is given. Also returns about how large that is. */
  async result(step: StoredStep, claim: string): Promise<{ result: StepResult; bytes: number }> {
    const { name, kind, number, value, offset, approved, message: at } = step;
    const encoded = at && (await this.message(at));
    const message = encoded && Message.decode(encoded);
    const result: StepResult = {
      name,
      kind,
      number,
      value,
      offset,
      message,
      decision: undefined,
      failure: step.failure,
      turnId: '',
    };
    if (at && !message) result.failure = WAIT_FAILURES.pastRetention();
    else if (kind === StepKind.APPROVE && !step.failure) {
      // On a channel, the whole text is the word that decides.
      const note = message?.senderRole === Role.ADAPTER ? '' : (message?.body ?? UNDECIDED_NOTE);
      Object.assign(result, {
        message: undefined,
        decision: { approved, by: message?.sender ?? '', note },
      });
    } else if (kind === StepKind.NEXT_MESSAGE && at)
      result.turnId = formatTurnId({
        ...this.place,
        span: { first: this.turn.first, last: at.ordinal, claim },
      });
    return { result, bytes: 1000 + 3 * name.length + value.length + (encoded?.length ?? 0) };
  }

  private async copyOf(at: MessagePlace): Promise<Uint8Array | undefined> {
    if (this.turn.copiedBeforeMs === 0) return undefined;
    this.copies ??= this.readCopies();
    return (await this.copies).get(keyOf(at));
  }

  private async readCopies(): Promise<Map<string, Uint8Array>> {
    const copies = new Map<string, Uint8Array>();
    for await (const { step } of this.records())
      if (!step.kind && step.message) copies.set(keyOf(step.message), step.value);
    return copies;
  }
}

export function toWait({
  name,
  kind,
  sinceMs,
  deadlineMs,
  messageId,
  recipient,
  identity,
}: OpenWait): Wait {
  return { name, kind, sinceMs, deadlineMs, messageId, to: identity || handleOf(recipient) };
}
