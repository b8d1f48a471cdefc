/** Translates between the SDK's message options and the protocol's send request and response. */

import { attachmentId } from '@waggle/api';
import { isConversationId, parsePriority, WaggleError } from '@waggle/model';
import type { SendRequest, SendResponse } from '@waggle/protocol';
import { toJson } from '../to-json.ts';
import type { MessageOptions, Sent, Target } from './message-options.ts';

export function contentOf(text: string, options: MessageOptions = {}): Partial<SendRequest> {
  if (typeof text !== 'string')
    throw new WaggleError('invalid_input', `The text must be a string, not ${typeof text}.`);
  const {
    attachments = [],
    metadata,
    subject,
    kind,
    priority = 'normal',
    labels,
    idempotencyKey,
  } = options;
  return {
    body: text,
    subject,
    kind,
    labels,
    idempotencyKey,
    priority: parsePriority(priority),
    contextJson: metadata && toJson(metadata, 'The metadata'),
    attachmentIds: attachments.map(attachmentId),
  };
}

export function destinationOf(target: Target, replyTo?: string): Partial<SendRequest> {
  if (typeof target === 'string')
    return destinationOf(
      isConversationId(target) ? { conversationId: target } : { to: target },
      replyTo,
    );
  const { conversationId, to = [], thread, via, team } = target;
  return { conversationId, to: [to].flat(), thread, via, team, replyTo };
}

export function toSent({ id, conversationId, thread, duplicate, held }: SendResponse): Sent {
  return { messageId: id, conversationId, thread, duplicate, held };
}
