/** What adapters and HTTP callers may send. docs/adapters.md and docs/channels.md describe it. */
import { parseWith, TRUST_LEVELS } from '@waggle/config';
import { LIMITS, messageOf, parseDuration, WaggleError } from '@waggle/model';
import { AdapterEvent, AdapterMessage } from '@waggle/protocol';
import { z } from 'zod';

const LONGEST_WAIT_MS = 300_000;
const USUAL_WAIT_MS = 30_000;

/** Many platforms' ids are numbers. */
const id = z.union(
  [z.string().min(1).max(300), z.int().transform(String)],
  'Expected a text of up to 300 characters',
);
const name = z
  .string()
  .max(10 * LIMITS.nameLength)
  .transform((text) => text.slice(0, LIMITS.nameLength));

const file = z.strictObject({
  fileName: z.string().default(''),
  mimeType: z.string().default(''),
  data: z.union(
    [z.instanceof(Uint8Array), z.base64().transform((text) => Buffer.from(text, 'base64'))],
    'Expected base 64',
  ),
});

const content = {
  id: id.optional(),
  text: z.string().default(''),
  subject: z.string().default(''),
  attachments: z.array(file).max(LIMITS.attachments).default([]),
};

/** `channelIdentity` is the form that Curia's adapters use. */
const sender = z
  .strictObject({
    id: id.optional(),
    channelIdentity: z.strictObject({ type: z.string(), value: id }).optional(),
    displayName: name.default(''),
  })
  .refine((given) => (given.id === undefined) !== (given.channelIdentity === undefined), {
    path: ['id'],
    message: 'Expected an id',
  });

const envelope = {
  channel: z.string().optional(),
  conversationId: id,
  channelTrust: z.enum(TRUST_LEVELS).optional(),
  to: z.string().max(LIMITS.handleLength).optional(),
};

const message = z.strictObject({ ...content, ...envelope, sender });

const event = z.strictObject({
  ...envelope,
  id: content.id,
  text: content.text,
  type: z.string().regex(/^[\w.:-]{1,100}$/, 'Expected up to 100 letters, digits and . : _ -'),
  sender: sender.optional(),
  data: z.record(z.string(), z.unknown()).default({}),
});

const wait = z
  .union(
    [
      z.boolean().transform((on) => Number(on) * USUAL_WAIT_MS),
      z.string().transform(parseDuration),
    ],
    'Expected true, or a duration such as 30s',
  )
  .pipe(
    z
      .number('Expected true, or a duration such as 30s')
      .max(LONGEST_WAIT_MS, 'Expected at most 5m'),
  )
  .default(0);

export const httpMessage = z.strictObject({ ...content, conversationId: id.optional(), wait });
export const httpRead = z.strictObject({
  conversationId: id,
  after: z.string().max(100).default(''),
  wait,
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

export function parseJson(data: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(data));
  } catch (error) {
    throw new WaggleError('invalid_input', `It is not valid JSON in UTF-8 (${messageOf(error)}).`);
  }
}

/** As the JSON would be, so that both forms pass the same checks. */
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
