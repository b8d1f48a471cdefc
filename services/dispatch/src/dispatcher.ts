import {
  type Bus,
  deadLetterRecord,
  type FencedLog,
  pack,
  type StoredRecord,
  type Stream,
  verdictsSubject,
} from '@waggle/bus';
import type { Order as JobOrder } from '@waggle/inbound';
import { append, WaggleError } from '@waggle/model';
import {
  type ConversationExpiry,
  type DispatchCheckpoint,
  type Entry,
  encode,
  type InboundProgress,
  OutboundBatch,
  Verdict,
  Verdicts,
} from '@waggle/protocol';
import { type Span, traceIdOf } from '@waggle/telemetry';
import { expiryEntry } from './conversations/conversation-state.ts';
import { decide } from './decisions/decide.ts';
import type { Dependencies } from './dependencies.ts';
import { applyToState, type DispatchState } from './dispatch-state.ts';
import { chargeChannelSenders } from './pipeline/3-rates.ts';
import { type CheckedCommand, type InboundItem, readCommands } from './read-commands.ts';

/** Reading one message from disk reads its whole record, so records stay small. */
const RECORD_BYTES = 64 * 1024;

/** What one command adds to the outbound log. */
interface DispatchedCommand {
  /** The command's entries as an encoded OutboundBatch. Concatenated batches decode as one. */
  readonly encoded: Uint8Array;
  readonly progress: InboundProgress;
  readonly writer: string;
  readonly verdict?: Verdict | undefined;
  readonly span?: Span | undefined;
}

/**
 * Turns inbound records into outbound ones: it reads the commands, decides on each, stores the
 * entries, and then publishes the verdicts.
 *
 * The state in memory changes before the entries are stored, so after any failure a dispatcher must
 * be thrown away, and the partition recovered from its log.
 */
export class Dispatcher {
  private committed = true;
  private readonly bus: Bus;

  constructor(
    private readonly dependencies: Dependencies,
    private readonly inbound: Stream,
    private readonly outbound: FencedLog,
    private readonly state: DispatchState,
  ) {
    this.bus = dependencies.bus;
  }

  /** Dispatches every command in these records, and returns how many there were. */
  async dispatch(records: StoredRecord[]): Promise<number> {
    this.committed = false;
    const items: InboundItem[] = [];
    for (const record of records) items.push(...(await this.read(record)));
    const { directory, live, holdNotifier } = this.dependencies;
    const { conversations, seen, holds } = this.state;
    const commands = items.flatMap(({ command }) => command ?? []);
    if (items.some(({ directoryRevision = 0 }) => directoryRevision > directory.revision))
      await directory.refresh();
    const conversationFor = await conversations.load(
      commands.map((command) => command.conversation),
    );
    const rateRefusals = await chargeChannelSenders(this.dependencies, live, commands);
    const heldEntries: Entry[] = [];
    const answers: JobOrder[] = [];

    const damagedRecords = new Map<number, WaggleError>();
    const dispatched = items.map(({ command, progress, writer }): DispatchedCommand => {
      if (!command) return { encoded: encodeEntries([]), progress, writer };
      const conversation = conversationFor(command.conversation);
      if (!conversation) {
        const error = damagedStateError(command.conversation);
        damagedRecords.set(progress.record?.sequence ?? 0, error);
        const verdict = Verdict.create({ ticket: command.ticket, refusal: error.toFailure() });
        return { encoded: encodeEntries([]), progress, writer, verdict };
      }
      const span = this.startSpan(command);
      const id = command.conversation;
      const expiry = conversations.hasExpired(id)
        ? expiryEntry(id, conversation, command.atMs)
        : undefined;
      if (expiry) applyToState(this.state, conversation, expiry);
      const input = {
        rules: this.dependencies,
        conversation,
        seen,
        holds,
        overRate: rateRefusals.get(command),
        lastExpiredOrdinal: conversations.expiry.lastOrdinal,
      };
      const { entries, verdict, answer } = decide(command, input);
      if (answer)
        answers.push({
          id: command.conversation,
          actor: '',
          action: { $case: 'stepAnswer', value: answer },
        });
      for (const entry of entries) applyToState(this.state, conversation, entry);
      if (verdict.held.length > 0) heldEntries.push(...entries);
      if (verdict.refusal && command.kind === 'post') {
        const { id, traceparent } = command.message;
        this.bus.log.info(
          { id, code: verdict.refusal.code, traceId: traceIdOf(traceparent) },
          'rejected a message',
        );
      }
      const encoded = encodeEntries(expiry ? [expiry, ...entries] : entries);
      return { encoded, progress, writer, verdict, span };
    });
    for (const record of damagedRecords.size > 0 ? records : []) {
      const error = damagedRecords.get(record.sequence);
      if (error) await deadLetterRecord(this.bus, this.inbound, record, error);
    }
    if (heldEntries.length > 0) await holdNotifier.notifyOwners(heldEntries);
    // Step answers are stored before the entries, so that a crash repeats one and never loses it.
    if (answers.length > 0)
      await Promise.all(answers.map((answer) => this.dependencies.jobWriter.tell(answer)));
    for (const group of pack(dispatched, ({ encoded }) => encoded.length + 64, RECORD_BYTES)) {
      await this.commit(group);
    }
    this.committed = true;
    return items.length;
  }

  /**
   * Stores how far conversations have expired. The record also gives an idle partition's next
   * checkpoint a new version.
   */
  async expire(expiry: ConversationExpiry): Promise<void> {
    const { conversations, progress } = this.state;
    await this.outbound.append(encode(OutboundBatch, { entries: [], progress, expiry }));
    conversations.expiry = expiry;
  }

  snapshot(): { checkpoint: DispatchCheckpoint; flush(signal: AbortSignal): Promise<void> } {
    if (!this.committed) throw new Error('the state is ahead of the outbound log');
    const { conversations, seen, holds, progress } = this.state;
    return {
      checkpoint: {
        progress,
        outboundSequence: this.outbound.sequence,
        holds: holds.all(),
        ...seen.snapshot(),
      },
      flush: conversations.snapshot(),
    };
  }

  /** Starts the dispatch span, and makes it the parent of the message's later spans. */
  private startSpan(command: CheckedCommand): Span | undefined {
    const { tracer } = this.bus;
    if (!tracer || command.kind !== 'post' || !command.message.traceparent) return undefined;
    const { message } = command;
    const span = tracer.start(
      'dispatch',
      message.traceparent,
      { 'messaging.message.id': message.id },
      command.atMs,
    );
    message.traceparent = span.traceparent;
    return span;
  }

  private async read(record: StoredRecord): Promise<InboundItem[]> {
    const { record: done, left } = this.state.progress;
    try {
      const items = readCommands(record);
      return record.sequence === done?.sequence ? items.slice(-left) : items;
    } catch (error) {
      await deadLetterRecord(this.bus, this.inbound, record, error);
      const { sequence, timeMs } = record;
      return [{ writer: '', progress: { record: { sequence, timeMs }, left: 0 } }];
    }
  }

  /** Stores the entries with the inbound position they reach, and only then publishes verdicts. */
  private async commit(group: DispatchedCommand[]): Promise<void> {
    const progress = group.at(-1)?.progress ?? this.state.progress;
    const parts = group.map(({ encoded }) => encoded);
    parts.push(encode(OutboundBatch, { entries: [], progress, expiry: undefined }));
    await this.outbound.append(Buffer.concat(parts));
    this.state.progress = progress;

    const byWriter = new Map<string, Verdict[]>();
    for (const { writer, verdict, span } of group) {
      if (!verdict) continue;
      if (verdict.ticket > 0) append(byWriter, writer, verdict);
      const outcome = verdict.held.length > 0 ? 'held' : 'accepted';
      this.dependencies.countVerdict(
        verdict.refusal ? 'rejected' : verdict.duplicate ? 'duplicate' : outcome,
      );
      span?.end(verdict.refusal?.code);
    }
    for (const [writer, verdicts] of byWriter) {
      this.bus.publish(verdictsSubject(writer), encode(Verdicts, { verdicts }));
    }
  }
}

function encodeEntries(entries: Entry[]): Uint8Array {
  return encode(OutboundBatch, { entries, progress: undefined, expiry: undefined });
}

function damagedStateError(conversation: string): WaggleError {
  const problem = `The stored state of conversation ${conversation} is damaged.`;
  return new WaggleError(
    'failed_precondition',
    `${problem} Use another thread, or restore a backup.`,
  );
}
