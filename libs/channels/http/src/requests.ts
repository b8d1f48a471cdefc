/** The bodies that HTTP callers may send. docs/channels.md describes them. */
import { contentFields, idField } from '@waggle/channels/contract';
import { parseDuration } from '@waggle/model';
import { z } from 'zod';

const LONGEST_WAIT_MS = 300_000;
const DEFAULT_WAIT_MS = 30_000;

const wait = z
  .union(
    [
      z.boolean().transform((on) => Number(on) * DEFAULT_WAIT_MS),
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

export const httpMessage = z.strictObject({
  ...contentFields,
  conversationId: idField.optional(),
  inReplyTo: idField.optional(),
  wait,
});
export const httpRead = z.strictObject({
  conversationId: idField,
  after: z.string().max(100).default(''),
  wait,
});
