/**
 * Parses a `receive` notification from signal-cli into the message that a person wrote. It does no
 * I/O.
 */
import { WaggleError } from '@waggle/model';
import { z } from 'zod';

/** The type of the attachment in which Signal carries the whole of a text over 2,000 bytes. */
export const LONG_TEXT_TYPE = 'text/x-signal-plain';
export const GROUP_PREFIX = 'group:';

const text = z.string().nullish();

const dataMessage = z.object({
  message: text,
  quote: z.object({ text }).nullish(),
  groupInfo: z.object({ groupId: z.string(), groupName: text }).nullish(),
  attachments: z
    .array(
      z.object({ id: z.string(), contentType: text, filename: text, size: z.number().nullish() }),
    )
    .nullish(),
  mentions: z
    .array(
      z.object({ name: text, number: text, uuid: text, start: z.number(), length: z.number() }),
    )
    .nullish(),
});

const received = z.object({
  account: text,
  exception: z.object({ type: text, message: text }).nullish(),
  envelope: z
    .object({
      sourceNumber: text,
      sourceUuid: text,
      sourceName: text,
      timestamp: z.number(),
      serverReceivedTimestamp: z.number().nullish(),
      dataMessage: dataMessage.nullish(),
      editMessage: z.object({ dataMessage }).nullish(),
    })
    .nullish(),
});

const notification = z.union([
  z.object({ result: received }).transform(({ result }) => result),
  received,
]);

type Data = z.output<typeof dataMessage>;

export interface SignalMessage {
  /** The UUID, then the number, which can change or be hidden. */
  readonly sender: [string, ...string[]];
  readonly displayName: string;
  /** Together with the sender, this identifies the message. */
  readonly timestamp: number;
  readonly arrivedMs: number;
  readonly group: Data['groupInfo'];
  readonly text: string;
  readonly mentions: Data['mentions'];
  /** The message that this one replies to. */
  readonly quote: Data['quote'];
  readonly isEdit: boolean;
  readonly attachments: NonNullable<Data['attachments']>;
}

/**
 * Undefined for a receipt, typing, a reaction, and our own devices. Throws for what it cannot read.
 */
export function readEnvelope(
  params: unknown,
  ownAccount: string | undefined,
): SignalMessage | undefined {
  const { data: { account, envelope, exception } = {}, success } = notification.safeParse(params);
  if (!success)
    throw new WaggleError('invalid_input', 'It is not an envelope as signal-cli documents them.');
  const data = envelope?.editMessage?.dataMessage ?? envelope?.dataMessage;
  if (exception && !data) {
    const from = envelope?.sourceNumber ?? envelope?.sourceUuid ?? 'someone';
    throw new WaggleError(
      'invalid_input',
      `signal-cli could not read a message from ${from} (${exception.type}: ${exception.message}).`,
    );
  }
  if (!envelope || !data || !(data.message?.trim() || data.attachments?.length)) return undefined;
  const isForOtherAccount = !!account && !!ownAccount && account !== ownAccount;
  if (
    isForOtherAccount ||
    (envelope.sourceNumber && envelope.sourceNumber === (account ?? ownAccount))
  )
    return undefined;
  const [first, ...rest] = [envelope.sourceUuid, envelope.sourceNumber].flatMap((id) => id || []);
  if (!first) throw new WaggleError('invalid_input', 'It names no sender.');
  return {
    sender: [first, ...rest],
    displayName: envelope.sourceName ?? '',
    timestamp: envelope.timestamp,
    arrivedMs: envelope.serverReceivedTimestamp ?? 0,
    group: data.groupInfo,
    text: data.message ?? '',
    mentions: data.mentions,
    quote: data.quote,
    isEdit: !!envelope.editMessage,
    attachments: data.attachments ?? [],
  };
}

/**
 * Replaces each mention's placeholder in the text with the name of the person, which Signal sends
 * separately.
 */
export function withMentions(body: string, mentions: Data['mentions']): string {
  return (mentions ?? [])
    .toSorted((a, b) => b.start - a.start)
    .reduce(
      (text, { start, length, name, number, uuid }) =>
        `${text.slice(0, start)}@${name ?? number ?? uuid}${text.slice(start + length)}`,
      body,
    );
}
