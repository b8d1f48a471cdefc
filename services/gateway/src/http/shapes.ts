/** The schemas that routes share. Responses are described by them, and requests are checked. */
import {
  type ApiAttachment,
  type ApiConversation,
  type ApiMessage,
  signalName,
} from '@waggle/model';
import { type Principal, Runtime, Settings } from '@waggle/protocol';
import { z } from 'zod';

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
  trust: z.null(),
}) satisfies z.ZodType<ApiMessage>;

export const conversation = z.object({
  id: z.string(),
  type: z.enum(['direct', 'group']),
  name: z.string(),
  topic: z.string(),
  memberIds: strings,
  updatedAt: z.string(),
}) satisfies z.ZodType<ApiConversation>;

export const context = z.object({
  agentId: z.string(),
  ownerId: z.string(),
  displayName: z.string(),
});

export function agentContext({ handle, owner }: Principal): z.output<typeof context> {
  return { agentId: handle, ownerId: owner, displayName: handle };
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
