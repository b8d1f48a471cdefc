/** What an adapter may publish. docs/adapters.md describes it. */
import { contentFields, idField, parseJson } from '@waggle/channels/contract';
import { parseWith, TRUST_LEVELS } from '@waggle/config';
import { LIMITS, messageOf, WaggleError } from '@waggle/model';
import { AdapterEvent, AdapterMessage } from '@waggle/protocol';
import { z } from 'zod';

const name = z
  .string()
  .max(10 * LIMITS.nameLength)
  .transform((text) => text.slice(0, LIMITS.nameLength));

/** `channelIdentity` is the form that Curia's adapters use. */
const sender = z
  .strictObject({
    id: idField.optional(),
    channelIdentity: z.strictObject({ type: z.string(), value: idField }).optional(),
    displayName: name.default(''),
  })
  .refine((given) => (given.id === undefined) !== (given.channelIdentity === undefined), {
    path: ['id'],
    message: 'Expected an id',
  });

const envelope = {
  channel: z.string().optional(),
  conversationId: idField,
  channelTrust: z.enum(TRUST_LEVELS).optional(),
  to: z.string().max(LIMITS.handleLength).optional(),
};

const message = z.strictObject({
  ...contentFields,
  ...envelope,
  sender,
  inReplyTo: idField.optional(),
});

const event = z.strictObject({
  ...envelope,
  id: contentFields.id,
  text: contentFields.text,
  type: z.string().regex(/^[\w.:-]{1,100}$/, 'Expected up to 100 letters, digits and . : _ -'),
  sender: sender.optional(),
  data: z.record(z.string(), z.unknown()).default({}),
});

export type AdapterPayload =
  ({ kind: 'message' } & z.output<typeof message>) | ({ kind: 'event' } & z.output<typeof event>);

export function parsePayload(
  kind: 'message' | 'event',
  data: Uint8Array,
  isProtobuf: boolean,
): AdapterPayload {
  const value = isProtobuf ? fromProtobuf(kind, data) : parseJson(data);
  return kind === 'message'
    ? { kind, ...parseWith(message, value, kind) }
    : { kind, ...parseWith(event, value, kind) };
}

/** Decodes into the shape that the JSON would have, so that both forms pass the same checks. */
function fromProtobuf(kind: 'message' | 'event', data: Uint8Array): unknown {
  let decoded: AdapterMessage | AdapterEvent;
  try {
    decoded = (kind === 'message' ? AdapterMessage : AdapterEvent).decode(data);
  } catch (error) {
    throw new WaggleError('invalid_input', `It is not valid protobuf (${messageOf(error)}).`);
  }
  const { dataJson, ...fields } = Object.fromEntries(
    Object.entries(decoded).filter(([, value]) => value !== ''),
  );
  return dataJson ? { ...fields, data: parseJson(Buffer.from(dataJson)) } : fields;
}
