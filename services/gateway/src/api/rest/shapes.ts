/** The schemas that routes share. Responses are described by them, and requests are checked. */

import {
  type ApiApproval,
  type ApiAttachment,
  type ApiConversation,
  type ApiMessage,
  type ApiProfile,
  type ApiTrace,
  type ApiWait,
  apiProfile,
  POLICY_NAMES,
} from '@waggle/api';
import { signalName } from '@waggle/model';
import { type Principal, Runtime, Settings } from '@waggle/protocol';
import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { profileOf } from '../../access/profiles.ts';

export const object = z.record(z.string(), z.unknown());
export const strings = z.array(z.string());
export const priority = z.enum(['urgent', 'normal', 'low']);
export const nothing: z.ZodType<object> = z.object({});

export const attachment = z.object({
  id: z.string(),
  kind: z.enum(['image', 'audio', 'file']),
  url: z.string(),
  mimeType: z.string(),
  fileName: z.string(),
  sizeBytes: z.number(),
}) satisfies z.ZodType<ApiAttachment>;

export const message = z.object({
  id: z.string(),
  senderId: z.string(),
  senderName: z.string(),
  senderType: z.enum(['human', 'ai_agent']),
  channel: z
    .object({
      name: z.string(),
      type: z.string(),
      conversationId: z.string(),
      messageId: z.string(),
      displayName: z.string(),
      references: z.array(z.string()).optional(),
      verified: z.boolean().optional(),
      automated: z.boolean().optional(),
    })
    .nullable(),
  isOwner: z.boolean(),
  text: z.string(),
  attachments: z.array(attachment),
  replyTo: z.string().nullable(),
  createdAt: z.string(),
  metadata: object,
  from: z.string(),
  to: strings,
  thread: z.string(),
  conversationId: z.string(),
  subject: z.string(),
  body: z.string(),
  created: z.string(),
  kind: z.string().nullable(),
  priority,
  labels: strings,
  refs: strings,
  context: object,
  trust: z.object({
    score: z.number(),
    channel: z.number(),
    contact: z.number(),
    risk: z.number(),
    reasons: strings,
  }),
  expects: z
    .enum(['answer', 'decision'])
    .optional()
    .describe('Set on a question or an approval that someone waits for.'),
}) satisfies z.ZodType<ApiMessage>;

export const wait = z.object({
  name: z.string(),
  kind: z.string().describe('One of ask, approve, next_message and sleep.'),
  since: z.string(),
  deadline: z.string(),
  messageId: z.string().nullable(),
  to: z.string().nullable(),
}) satisfies z.ZodType<ApiWait>;

export const approval = z.object({
  approved: z.boolean(),
  by: z.string().nullable().describe('It is null if nobody decided in time.'),
  note: z.string(),
}) satisfies z.ZodType<ApiApproval>;

export const messageTrace = z.object({
  id: z.string(),
  conversationId: z.string(),
  from: z.string(),
  created: z.string(),
  trust: message.shape.trust.nullable(),
  relayTo: z.string().nullable(),
  causeId: z.string().nullable().describe('The message that started the turn that sent this one.'),
  askRole: z
    .string()
    .nullable()
    .describe('One of question, approval, answer, approved, rejected and comment.'),
  recipients: z.array(
    z.object({
      handle: z.string(),
      stage: z.string(),
      reason: z.string(),
      attempts: z.number(),
      redacted: strings,
      events: z.array(z.object({ stage: z.string(), at: z.string(), reason: z.string() })),
      waits: z.array(wait).describe('The first 20 of what its turn is waiting for now.'),
      waitCount: z.number(),
    }),
  ),
}) satisfies z.ZodType<ApiTrace>;

export const conversation = z.object({
  id: z.string(),
  type: z.enum(['direct', 'group']),
  name: z.string(),
  topic: z.string(),
  memberIds: strings,
  updatedAt: z.string(),
}) satisfies z.ZodType<ApiConversation>;

export const policy = z.enum(POLICY_NAMES);
export const requestStatus = z.enum(['pending', 'approved', 'rejected', 'expired']);
export const forAgent = z.object({
  agent: z.string().default('').describe('For an owner: act for this agent.'),
});

export const profile = z.object({
  id: z.string(),
  type: z.enum(['human', 'ai_agent']),
  ownerId: z.string(),
  displayName: z.string(),
  description: z.string(),
  discoverable: z.boolean(),
  inboundPolicy: policy,
  groupJoinPolicy: policy,
  active: z.boolean(),
}) satisfies z.ZodType<ApiProfile>;

export const context = profile.extend({ agentId: z.string() });

export function agentContext(principal: Principal): z.output<typeof context> {
  return { agentId: principal.handle, ...apiProfile(profileOf(principal)) };
}

export const signal = z.enum(['interrupt', 'stop_and_drop', 'new_session']);
export const runtime = z.object({
  runtime: z.string(),
  runtimeDescriptor: object,
  signals: z.array(signal),
});

export function runtimeJson(
  { name, descriptorJson, signals }: Runtime = Runtime.create(),
): z.output<typeof runtime> {
  return {
    runtime: name,
    runtimeDescriptor: JSON.parse(descriptorJson || '{}'),
    signals: signals.map((one) => signal.parse(signalName(one))),
  };
}

export const values = z.record(z.string(), z.string());
export const settings = z.object({
  values,
  pending: strings,
  missing: strings,
  started: z.boolean(),
});

export function settingsJson(given: Settings = Settings.create()): z.output<typeof settings> {
  return { ...given, values: Object.fromEntries(given.values) };
}

export const error = z.object({
  code: z.string(),
  message: z.string(),
  retryAfterMs: z.number().optional(),
});

export const IDEMPOTENCY = { 'Idempotency-Key': 'Makes a retry harmless.' };

export function keyIn({ headers }: FastifyRequest): string {
  return String(headers['idempotency-key'] ?? '');
}

export const listing = z.object({
  limit: z.coerce.number().int().min(0).default(0).describe('The default is 50.'),
  open: z.stringbool().default(false).describe('Only those that have not ended.'),
});
