import {
  asReplyTo,
  checkLimit,
  handleOf,
  keyedMessageId,
  LIMITS,
  newRequestId,
  parseContent,
  requestMessageId,
  WaggleError,
} from '@waggle/model';
import {
  type Message,
  type Post,
  type Principal,
  type SendRequest,
  type SendResponse,
  TurnAction,
  type Verdict,
} from '@waggle/protocol';
import type { Gateway } from '../gateway.ts';
import { placeMessage } from './place-message.ts';

/** Each try waits a second for the verdict, so these outlast a takeover. */
const FINAL_REPLY_TRIES = 10;

export type Prepared = Post & { message: Message };

export async function send(
  gateway: Gateway,
  caller: Principal,
  request: SendRequest,
): Promise<SendResponse> {
  return submit(gateway, await prepare(gateway, caller, request));
}

/** Checks a request and makes its message. This may wait, so ordered sends prepare one at a time. */
export async function prepare(
  gateway: Gateway,
  caller: Principal,
  request: SendRequest,
): Promise<Prepared> {
  const { idempotencyKey: key, requestId } = request;
  const longest = Math.max(key.length, requestId.length);
  checkLimit('The key', longest, LIMITS.keyLength, 'characters', 'Use a hash of it.');
  const content = parseContent(request);
  const { conversation, recipients, charter, answers, parent } = await placeMessage(
    gateway,
    caller,
    request,
  );
  const message: Message = {
    id: key
      ? keyedMessageId(conversation, caller.id, key)
      : requestMessageId(conversation, caller.id, requestId || newRequestId()),
    sender: caller.handle,
    // Dispatch fills this in from the recipients.
    to: [],
    thread: charter?.thread ?? parent?.thread ?? '',
    conversationId: conversation,
    createdMs: Date.now(),
    ...(parent ? asReplyTo(parent, content) : content),
  };
  return { message, sender: caller.id, recipients, charter, keyed: key !== '', answers };
}

/** The message takes its place in the log's order during this call, before the first wait. */
export async function submit(gateway: Gateway, post: Prepared): Promise<SendResponse> {
  const { id, conversationId, thread } = post.message;
  let verdict = await gateway.inbound.submit(conversationId, { $case: 'post', value: post });
  if (post.answers) verdict = await finishTurn(gateway, post, verdict);
  if (verdict?.refusal) throw WaggleError.fromFailure(verdict.refusal);
  return {
    id,
    conversationId,
    thread: verdict?.thread ?? thread,
    to: verdict?.to ?? post.recipients.map(handleOf),
    duplicate: verdict?.duplicate ?? false,
  };
}

/** A final reply must hear its verdict. Asking again is safe, because the id stays the same. */
async function finishTurn(
  gateway: Gateway,
  post: Prepared,
  first: Verdict | undefined,
): Promise<Verdict> {
  const conversation = post.message.conversationId;
  if (first?.duplicate && post.keyed) {
    // Its key was used before, perhaps by another message, so it added nothing that ends the turn.
    const update = { agent: post.sender, conversation, span: post.answers, reason: '' };
    await gateway.exchange.update({ ...update, action: TurnAction.ACK });
  }
  if (first) return first;
  for (let tries = 1; tries < FINAL_REPLY_TRIES; tries++) {
    const verdict = await gateway.inbound.submit(conversation, { $case: 'post', value: post });
    if (verdict) return { ...verdict, duplicate: false };
  }
  throw new WaggleError(
    'unavailable',
    'The reply is stored, but dispatch has not ruled on it. Send it again with the same request_id.',
  );
}
