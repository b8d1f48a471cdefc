/** The fields that are the same for every channel that takes its messages as JSON. */
import { LIMITS, messageOf, WaggleError } from '@waggle/model';
import { z } from 'zod';

/** An id given by the sender. A number is accepted too, since many platforms use them. */
export const idField = z.union(
  [z.string().min(1).max(300), z.int().transform(String)],
  'Expected a text of up to 300 characters',
);

const file = z.strictObject({
  fileName: z.string().default(''),
  mimeType: z.string().default(''),
  data: z.union(
    [z.instanceof(Uint8Array), z.base64().transform((text) => Buffer.from(text, 'base64'))],
    'Expected base 64',
  ),
});

export const contentFields = {
  id: idField.optional(),
  text: z.string().default(''),
  subject: z.string().default(''),
  attachments: z.array(file).max(LIMITS.attachments).default([]),
};

export function parseJson(data: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(data));
  } catch (error) {
    throw new WaggleError('invalid_input', `It is not valid JSON in UTF-8 (${messageOf(error)}).`);
  }
}
