import {
  type Bus,
  deadLetterRecord,
  type FencedLog,
  inboundLog,
  pack,
  type StoredRecord,
  type Stream,
  verdictsSubject,
} from '@waggle/bus';
import { type Order as JobOrder, submitCommands } from '@waggle/inbound';
import { append, type Notice, WaggleError } from '@waggle/model';
import {
  type Conversation,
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
import {
  type CheckedCommand,
  type DirectBatch,
  type InboundItem,
  readCommands,
} from './read-commands.ts';

/** Reading one message from disk reads its whole record, so records stay small. */
const RECORD_BYTES = 64 * 1024;

/** Gives undefined for a conversation whose stored state is damaged. */
type ConversationLookup = (id: string) => Conversation | undefined;

/** What one command adds to the outbound log. */
interface DispatchedCommand {
  /** The command's entries as an encoded OutboundBatch. Concatenated batches decode as one. */
  readonly encoded: Uint8Array;
  readonly progress: InboundProgress | undefined;
  readonly writer: string;
  readonly verdict?: Verdict | undefined;
  readonly span?: Span | undefined;
  /** Set when the command could not be decided, because its conversation's state is damaged. */
  readonly damage?: WaggleError;
}

/**
 * Turns commands into outbound records: it decides on each, stores the entries, and then gives the
 * verdicts. Commands come from the inbound log, or straight from a gateway (direct-intake.ts).
 *
 * The state in memory changes before the entries are stored, so after any failure a dispatcher must
 * be thrown away, and the partition recovered from its log.
 */
export class Dispatcher {
  private committed = true;
  private readonly bus: Bus;
  private readonly inbound: Stream;

  constructor(
    private readonly dependencies: Dependencies,
    private readonly partition: number,
    private readonly outbound: FencedLog,
    private readonly state: DispatchState,
  ) {
    this.bus = dependencies.bus;
    this.inbound = inboundLog(partition);
  }

  /** Dispatches every command in these records, and returns how many there were. */
  async dispatch(records: StoredRecord[]): Promise<number> {
    this.begin();
    const items: InboundItem[] = [];
    for (const record of records) items.push(...(await this.read(record)));
    const dispatched = await this.decideAll(items, await this.load(items));
    for (const record of dispatched.some(({ damage }) => damage) ? records : []) {
      const { damage } =
        dispatched.find(
          ({ damage, progress }) => damage && progress?.record?.sequence === record.sequence,
        ) ?? {};
      if (damage) await deadLetterRecord(this.bus, this.inbound, record, damage);
    }
    for (const group of intoRecords(dispatched)) {
      await this.commit(group);
      this.publishVerdicts(group);
    }
    this.committed = true;
    this.dependencies.countCommands('logged', items.length);
    return items.length;
  }

  /**
   * Dispatches batches that are in no inbound record. Returns the verdicts of each, or none if it
   * declines them.
   */
  async dispatchDirect(batches: DirectBatch[]): Promise<Verdicts[]> {
    this.begin();
    const items = batches.flat();
    const conversationFor = await this.load(items);
    // A message to a damaged conversation must become a dead letter, which is a copy of its record.
    if (items.some(({ command }) => command && !conversationFor(command.conversation))) {
      this.committed = true;
      return [];
    }
    const dispatched = await this.decideAll(items, conversationFor);
    for (const group of intoRecords(dispatched)) await this.commit(group);
    this.committed = true;
    this.dependencies.countCommands('direct', dispatched.length);
    return batches.map(({ length }) =>
      this.located(dispatched.splice(0, length).map(({ verdict }) => verdict as Verdict)),
    );
  }

  private begin(): void {
    this.checkCommitted();
    this.committed = false;
  }

  private checkCommitted(): void {
    if (!this.committed) throw new Error('the state is ahead of the outbound log');
  }

  /** Brings in what deciding on these commands needs, and returns a lookup of their conversations. */
  private async load(items: InboundItem[]): Promise<ConversationLookup> {
    const { directory } = this.dependencies;
    if (items.some(({ directoryRevision = 0 }) => directoryRevision > directory.revision))
      await directory.refresh();
    return this.state.conversations.load(
      items.flatMap(({ command }) => command?.conversation ?? []),
    );
  }

  /** Decides on each command and applies it to the state. None of its entries is stored yet. */
  private async decideAll(
    items: InboundItem[],
    conversationFor: ConversationLookup,
  ): Promise<DispatchedCommand[]> {
    const { live, holdNotifier } = this.dependencies;
    const { conversations, seen, holds, trees } = this.state;
    const commands = items.flatMap(({ command }) => command ?? []);
    const rateRefusals = await chargeChannelSenders(this.dependencies, live, commands);
    const heldEntries: Entry[] = [];
    const answers: JobOrder[] = [];
    const onward: Notice[] = [];

    const dispatched = items.map(({ command, progress, writer }): DispatchedCommand => {
      if (!command) return { encoded: encodeEntries([]), progress, writer };
      const conversation = conversationFor(command.conversation);
      if (!conversation) {
        const damage = damagedStateError(command.conversation);
        const verdict = Verdict.create({ ticket: command.ticket, refusal: damage.toFailure() });
        return { encoded: encodeEntries([]), progress, writer, verdict, damage };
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
        trees,
        overRate: rateRefusals.get(command),
        lastExpiredOrdinal: conversations.expiry.lastOrdinal,
      };
      const { entries, verdict, answer, commands } = decide(command, input);
      if (commands) onward.push(...commands);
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

    if (heldEntries.length > 0) await holdNotifier.notifyOwners(heldEntries);
    // Commands and step answers are stored before the entries, so that a crash repeats one and never
    // loses it.
    for (const command of onward) await submitCommands(this.bus, 'dispatch', [command]);
    if (answers.length > 0)
      await Promise.all(answers.map((answer) => this.dependencies.jobWriter.tell(answer)));
    return dispatched;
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
    this.checkCommitted();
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

  /** Stores the entries with the inbound position that they reach. */
  private async commit(group: DispatchedCommand[]): Promise<void> {
    const progress = group.at(-1)?.progress ?? this.state.progress;
    const parts = group.map(({ encoded }) => encoded);
    parts.push(encode(OutboundBatch, { entries: [], progress, expiry: undefined }));
    await this.outbound.append(Buffer.concat(parts));
    this.state.progress = progress;

    for (const { verdict, span } of group) {
      if (!verdict) continue;
      const outcome = verdict.held.length > 0 ? 'held' : 'accepted';
      this.dependencies.countVerdict(
        verdict.refusal ? 'rejected' : verdict.duplicate ? 'duplicate' : outcome,
      );
      span?.end(verdict.refusal?.code);
    }
  }

  private publishVerdicts(group: DispatchedCommand[]): void {
    const byWriter = new Map<string, Verdict[]>();
    for (const { writer, verdict } of group) if (verdict?.ticket) append(byWriter, writer, verdict);
    for (const [writer, verdicts] of byWriter)
      this.bus.publish(verdictsSubject(writer), encode(Verdicts, this.located(verdicts)));
  }

  /** Adds where the entries of these verdicts have just been stored. */
  private located(verdicts: Verdict[]): Verdicts {
    return { verdicts, partition: this.partition, outboundSequence: this.outbound.sequence };
  }
}

function intoRecords(dispatched: DispatchedCommand[]): DispatchedCommand[][] {
  return pack(dispatched, ({ encoded }) => encoded.length + 64, RECORD_BYTES);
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
