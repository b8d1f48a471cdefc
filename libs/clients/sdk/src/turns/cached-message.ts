import { type ApiMessage, type ApiTrust, apiMessage } from '@waggle/api';
import { Message } from '@waggle/protocol';

/** What most messages have, shared among those that are kept. No handler is ever given these. */
const NONE: never[] = [];
const NO_CONTEXT = {};
const FULLY_TRUSTED: ApiTrust = { score: 1, channel: 1, contact: 1, risk: 0, reasons: NONE };

/**
 * A message that is kept from one turn to the next. It is decoded when it is first read, and each
 * reader gets a copy, so that a handler that changes one changes no other turn's.
 */
export class CachedMessage {
  /** The encoded bytes, as Latin-1. A view would keep alive the whole frame that they came in. */
  private encoded = '';
  private decoded: ApiMessage | undefined;
  private contextJson = '';
  /** About its encoded size. */
  readonly length: number;

  /** `owner` is the owner of the agent that reads it. */
  constructor(
    source: Message | Uint8Array,
    private readonly owner: string,
  ) {
    if (source instanceof Uint8Array) {
      this.length = source.length;
      this.encoded = Buffer.from(source.buffer, source.byteOffset, source.length).toString(
        'latin1',
      );
    } else {
      this.length = lengthOf(source);
      this.keep(source);
    }
  }

  toApiMessage(): ApiMessage {
    const message = this.decoded ?? this.keep(Message.decode(Buffer.from(this.encoded, 'latin1')));
    const context = this.contextJson ? JSON.parse(this.contextJson) : {};
    const { id, from, body, created, to, labels, refs, attachments, trust } = message;
    // Every field is named, because this runs for each message of each history and a spread is
    // several times slower.
    const copy: ApiMessage = {
      id,
      senderId: from,
      senderName: message.senderName,
      senderType: message.senderType,
      channel: message.channel && context.channel,
      isOwner: message.isOwner,
      text: body,
      attachments: attachments === NONE ? [] : attachments.map((attachment) => ({ ...attachment })),
      replyTo: message.replyTo,
      createdAt: created,
      metadata: context,
      from,
      to: copyOf(to),
      thread: message.thread,
      conversationId: message.conversationId,
      subject: message.subject,
      body,
      created,
      kind: message.kind,
      priority: message.priority,
      labels: copyOf(labels),
      refs: copyOf(refs),
      context,
      trust: {
        score: trust.score,
        channel: trust.channel,
        contact: trust.contact,
        risk: trust.risk,
        reasons: copyOf(trust.reasons),
      },
    };
    if (message.expects) copy.expects = message.expects;
    return copy;
  }

  private keep(message: Message): ApiMessage {
    this.encoded = '';
    this.contextJson = message.contextJson;
    const decoded = apiMessage(message, this.owner);
    decoded.to = compact(decoded.to);
    decoded.labels = compact(decoded.labels);
    decoded.refs = compact(decoded.refs);
    decoded.attachments = compact(decoded.attachments);
    decoded.context = NO_CONTEXT;
    decoded.metadata = NO_CONTEXT;
    const { trust } = decoded;
    if (
      trust.score === 1 &&
      trust.channel + trust.contact === 2 &&
      trust.risk === 0 &&
      trust.reasons.length === 0
    )
      decoded.trust = FULLY_TRUSTED;
    this.decoded = decoded;
    return decoded;
  }
}

/** An array that was built by pushing has room for 16 more items, and a copy has none. */
function compact<T>(items: T[]): T[] {
  return items.length === 0 ? NONE : items.slice();
}

function copyOf(items: string[]): string[] {
  if (items === NONE) return [];
  return items.length === 1 ? [items[0] as string] : items.slice();
}

function lengthOf({
  body,
  subject,
  thread,
  contextJson,
  to,
  labels,
  refs,
  attachments,
}: Message): number {
  let length =
    100 +
    body.length +
    subject.length +
    thread.length +
    contextJson.length +
    100 * attachments.length;
  for (const list of [to, labels, refs]) for (const item of list) length += item.length;
  return length;
}
