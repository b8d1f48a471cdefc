/**
 * The end of one conversation, in memory: when each recent entry was made and who may see it, and
 * the conversation's members and topic. That is enough to say which messages make up a turn's
 * history without reading any. This does no I/O.
 *
 * A tail has no gaps, and always reaches the conversation's last applied entry. It may start
 * anywhere, and `select` says when it does not reach back far enough.
 */
import type { Audience } from '@waggle/directory';
import {
  type Addressee,
  type Charter,
  type Conversation,
  type Entry,
  type IndexEntry,
  type Routing,
  type Ruling,
  Stage,
} from '@waggle/protocol';

/** Estimates of memory in bytes, by which the cache of tails is bounded. */
const BYTES = { tail: 1200, entry: 24, audience: 200, recipient: 64, member: 16, reader: 300 };
/** An agent's replicas in a conversation of the most members. */
const MAX_READERS = 2000;

/** The parts of a conversation's state that a handler is shown. */
export interface ConversationHeader {
  readonly charter: Charter;
  readonly members: string[];
  readonly topic: string;
}

export interface HistoryQuery {
  readonly viewer: string;
  /** From this ordinal on, only the viewer's own messages count. */
  readonly othersBefore: number;
  readonly last: number;
  readonly limit: number;
  /** Messages from before this time are past retention. */
  readonly horizonMs: number;
  isVisible(audience: Audience): boolean;
}

/** What one client cache was given with its latest turn in this conversation. */
export interface Reader {
  readonly version: number;
  /** It has the history's messages from others before this ordinal, and its own through this one. */
  readonly othersBefore: number;
  readonly ownThrough: number;
  /** The turn's own messages. */
  readonly ordinals: number[];
  readonly header: ConversationHeader | undefined;
}

export class ConversationTail {
  /** The ordinal of the first entry here. It is 0 until there has been one. */
  first = 0;
  /** The conversation has nothing before `first` that could still be read. */
  isWhole = false;
  /** Unset until the conversation is opened or described. Every change makes a new object. */
  header: ConversationHeader | undefined;
  /** Rises whenever entries that are being read for `prepend` may have become out of date. */
  revision = 0;
  /** By the id of their cache, the least recent first. */
  readonly readers = new Map<string, Reader>();

  private times: number[] = [];
  /** Undefined for an entry that is not a message. */
  private audiences: (Audience | undefined)[] = [];
  /** Each sender's latest message. Its audience is shared with the next, if that has the same. */
  private readonly latest = new Map<string, { audience: Audience; ordinal: number }>();
  private audienceBytes = 0;
  /** The header has not changed after this ordinal. */
  private changedAt = 0;

  get length(): number {
    return this.times.length;
  }

  get last(): number {
    return this.first + this.times.length - 1;
  }

  get lastAtMs(): number {
    return this.times.at(-1) ?? 0;
  }

  get bytes(): number {
    return (
      BYTES.tail +
      BYTES.entry * this.times.length +
      BYTES.member * (this.header?.members.length ?? 0) +
      BYTES.reader * this.readers.size +
      this.audienceBytes
    );
  }

  /** Adds the conversation's next entry. */
  add(entry: Entry): void {
    const { ordinal, atMs, opened, expires, joined, left, topic, content } = entry;
    if (opened || expires || this.first === 0 || ordinal !== this.last + 1) this.restartAt(ordinal);
    if (opened) {
      this.isWhole = true;
      this.header = { charter: opened, members: [], topic: '' };
    }
    if (topic || joined.length + left.length > 0) {
      const { header } = this;
      this.changedAt = ordinal;
      this.header = header && {
        charter: header.charter,
        members: [...header.members, ...joined].filter((member) => !left.includes(member)),
        topic: topic?.text ?? header.topic,
      };
    }
    if (content?.$case === 'ruled') this.applyRuling(content.value);
    const routing = content?.$case === 'posted' ? content.value.routing : undefined;
    this.times.push(atMs);
    this.audiences.push(routing && this.audienceOf(routing, ordinal));
  }

  /** Starts a tail that has had no entry, after the conversation's last. */
  startAfter(ordinal: number): void {
    if (this.first === 0) this.restartAt(ordinal + 1);
  }

  /** Takes the header from dispatch's state, unless that is older or newer than this tail's. */
  describe({ charter, members, topic, lastOrdinal }: Conversation): void {
    if (charter && this.changedAt <= lastOrdinal && lastOrdinal <= this.last)
      this.header ??= { charter, members, topic };
  }

  /** Adds earlier entries, which are in order. An ordinal that is missing counts as no message. */
  prepend(entries: IndexEntry[]): void {
    const earlier = entries.filter(({ ordinal }) => ordinal < this.first);
    const times: number[] = [];
    const audiences: (Audience | undefined)[] = [];
    for (const [i, { ordinal, atMs, routing }] of earlier.entries()) {
      for (let at = ordinal; at < (earlier[i + 1]?.ordinal ?? this.first); at++) {
        times.push(atMs);
        audiences.push(at === ordinal && routing ? this.audienceOf(routing, ordinal) : undefined);
      }
    }
    this.first -= times.length;
    this.times = times.concat(this.times);
    this.audiences = audiences.concat(this.audiences);
  }

  /** Forgets the entries before an ordinal. */
  trimBefore(ordinal: number): void {
    const count = ordinal - this.first;
    if (count <= 0) return;
    this.first = ordinal;
    this.isWhole = false;
    this.revision++;
    this.times = this.times.slice(count);
    this.audiences = this.audiences.slice(count);
    for (const [sender, latest] of this.latest)
      if (latest.ordinal < ordinal) this.latest.delete(sender);
    this.audienceBytes = 0;
    for (const audience of new Set(this.audiences))
      if (audience) this.audienceBytes += bytesOf(audience);
  }

  /**
   * Returns the ordinals of the last `limit` messages that the viewer sees, oldest first, or
   * undefined if some of them may be before this tail's start.
   */
  select({
    viewer,
    othersBefore,
    last,
    limit,
    horizonMs,
    isVisible,
  }: HistoryQuery): number[] | undefined {
    const { first, times, audiences } = this;
    if (first === 0) return undefined;
    const ordinals: number[] = [];
    const lastOwn = this.latest.get(viewer)?.ordinal ?? 0;
    let ordinal = Math.min(last, this.last, Math.max(othersBefore - 1, lastOwn));
    let visible: Audience | undefined;
    for (; ordinal >= first && ordinals.length < limit; ordinal--) {
      if ((times[ordinal - first] as number) < horizonMs) return ordinals.reverse();
      const audience = audiences[ordinal - first];
      if (!audience || (ordinal >= othersBefore && audience.sender !== viewer)) continue;
      if (audience !== visible && !isVisible(audience)) continue;
      visible = audience;
      ordinals.push(ordinal);
    }
    return ordinals.length === limit || this.isWhole ? ordinals.reverse() : undefined;
  }

  /** The sender of the message at an ordinal, if that is in this tail. */
  senderOf(ordinal: number): string | undefined {
    return this.audiences[ordinal - this.first]?.sender;
  }

  setReader(id: string, reader: Reader): void {
    const { readers } = this;
    readers.delete(id);
    readers.set(id, reader);
    if (readers.size <= MAX_READERS) return;
    const [oldest = ''] = readers.keys();
    readers.delete(oldest);
  }

  private restartAt(ordinal: number): void {
    this.first = ordinal;
    this.changedAt = ordinal - 1;
    this.isWhole = false;
    this.header = undefined;
    this.revision++;
    this.times = [];
    this.audiences = [];
    this.latest.clear();
    this.audienceBytes = 0;
  }

  /** A released message becomes visible to its recipient, at the place where it was sent. */
  private applyRuling({ hold, stage }: Ruling): void {
    if (!hold || stage !== Stage.QUEUED) return;
    this.revision++;
    const index = hold.ordinal - this.first;
    const audience = index >= 0 && this.audiences[index];
    if (!audience) return;
    const recipients = audience.recipients.map((to) =>
      to.principal === hold.recipient ? { ...to, verdict: Stage.QUEUED } : to,
    );
    this.audiences[index] = { ...audience, recipients };
    this.audienceBytes += bytesOf(audience);
  }

  private audienceOf(routing: Routing, ordinal: number): Audience | undefined {
    const { sender, outsider, recipients, refusal, confinedTo } = routing;
    if (refusal) return undefined;
    const latest = this.latest.get(sender);
    let audience = latest?.audience;
    if (
      audience?.outsider !== outsider ||
      audience.confinedTo !== confinedTo ||
      !haveSameVerdicts(audience.recipients, recipients)
    ) {
      audience = { sender, outsider, recipients, refusal, confinedTo };
      this.audienceBytes += bytesOf(audience);
    }
    if (!latest) this.latest.set(sender, { audience, ordinal });
    else {
      latest.audience = audience;
      latest.ordinal = Math.max(latest.ordinal, ordinal);
    }
    return audience;
  }
}

function haveSameVerdicts(a: Addressee[], b: Addressee[]): boolean {
  return (
    a.length === b.length &&
    a.every(
      ({ principal, verdict }, i) => principal === b[i]?.principal && verdict === b[i].verdict,
    )
  );
}

function bytesOf({ recipients }: Audience): number {
  return BYTES.audience + BYTES.recipient * recipients.length;
}
