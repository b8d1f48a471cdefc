import { type ApiMessage, apiMessage } from '@waggle/api';
import { Message } from '@waggle/protocol';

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
    const { trust } = message;
    return {
      ...message,
      channel: message.channel && context.channel,
      attachments: message.attachments.map((attachment) => ({ ...attachment })),
      metadata: context,
      to: message.to.slice(),
      labels: message.labels.slice(),
      refs: message.refs.slice(),
      context,
      trust: { ...trust, reasons: trust.reasons.slice() },
    };
  }

  private keep(message: Message): ApiMessage {
    this.encoded = '';
    this.contextJson = message.contextJson;
    this.decoded = apiMessage(message, this.owner);
    return this.decoded;
  }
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
