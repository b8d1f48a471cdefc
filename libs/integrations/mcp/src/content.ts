/** The arguments that give a message its content, which `send`, `reply` and `ask` share. */

import { KINDS, newRequestId, parsePriority } from '@waggle/model';
import type { SendRequest } from '@waggle/protocol';
import { z } from 'zod';
import { idempotencyKey } from './tool.ts';

export const content = {
  body: z.string().describe('The text, in Markdown.'),
  subject: z.string().optional(),
  kind: z.enum(KINDS).optional(),
  priority: z.enum(['urgent', 'normal', 'low']).default('normal'),
  labels: z.array(z.string()).optional(),
  context: z
    .record(z.string(), z.unknown())
    .optional()
    .describe('Data for the recipient, such as file paths.'),
  idempotencyKey,
};

export function sendRequest({
  context,
  priority,
  ...rest
}: z.output<z.ZodObject<typeof content>>): Partial<SendRequest> {
  return {
    ...rest,
    priority: parsePriority(priority),
    contextJson: context && JSON.stringify(context),
    requestId: newRequestId(),
  };
}
