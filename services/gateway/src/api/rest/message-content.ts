/** The fields that a send, a question and an approval share, and their translation to a SendRequest. */

import { attachmentId } from '@waggle/api';
import { parsePriority, WaggleError } from '@waggle/model';
import type { SendRequest } from '@waggle/protocol';
import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { object, priority, strings } from './shapes.ts';

export const content = {
  text: z.string().default(''),
  attachments: z
    .array(z.looseObject({ id: z.string().optional(), url: z.string().optional() }))
    .default([]),
  metadata: object.optional(),
  subject: z.string().optional(),
  kind: z.string().optional(),
  priority: priority.default('normal'),
  labels: strings.optional(),
  refs: strings.default([]),
};

export const causeTurnId = z
  .string()
  .optional()
  .describe("The turn that sends this message, which makes it part of that turn's tree.");

export const TRACEPARENT = { traceparent: 'W3C trace context.' };

export function contentFields(
  body: z.output<z.ZodObject<typeof content>>,
  { headers }: FastifyRequest,
) {
  const { text, attachments, metadata, subject, kind, labels, refs } = body;
  return {
    body: text,
    attachmentIds: attachments.map(attachmentId),
    contextJson: metadata && stringify(metadata),
    subject,
    kind,
    priority: parsePriority(body.priority),
    labels,
    refs,
    traceparent: String(headers.traceparent ?? ''),
  } satisfies Partial<SendRequest>;
}

function stringify(metadata: object): string {
  try {
    return JSON.stringify(metadata);
  } catch {
    throw new WaggleError(
      'over_limit',
      'The metadata is nested deeper than the limit of 32 levels. Flatten it.',
    );
  }
}
