import {
  asReplyTo,
  checkLimit,
  directConversationId,
  handleOf,
  keyedMessageId,
  LIMITS,
  newRequestId,
  parseContent,
  partitionOf,
  refusalFor,
  requestMessageId,
  WaggleError,
} from '@waggle/model';
import {
  Ground,
  Message,
  type Post,
  type Principal,
  type SendRequest,
  type SendResponse,
  TurnAction,
  type Verdict,
} from '@waggle/protocol';
import { traceIdOf } from '@waggle/telemetry';
import { groundAgainst, invite } from '../access/policy.ts';
import type { Gateway } from '../dependencies.ts';
import { attach } from '../media/transfers.ts';
import { keepNote } from '../turns/sessions.ts';
import { placeMessage } from './place-message.ts';
import { relayFor, toLeader } from './relay.ts';

const FINAL_REPLY_TRIES = 4;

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
  try {
    const relay = relayFor(gateway, request);
    if (relay) parseContent(request);
    const post = await compose(
      gateway,
      caller,
      relay ? await toLeader(gateway, caller, request, relay) : request,
    );
    if (relay) post.relayTo = relay.to;
    await checkAccess(gateway, caller, post, !request.replyTo);
    return post;
  } catch (error) {
    gateway.countSend(WaggleError.from(error).code);
    throw error;
  }
}

async function compose(
  gateway: Gateway,
  caller: Principal,
  request: SendRequest,
): Promise<Prepared> {
  const { idempotencyKey: key, requestId } = request;
  const longest = Math.max(key.length, requestId.length);
  checkLimit('The key', longest, LIMITS.keyLength, 'characters', 'Use a hash of it.');
  const content = parseContent(request);
  const {
    conversation,
    recipients,
    charter,
    answers,
    parent,
    addressee = '',
  } = await placeMessage(gateway, caller, request);
  const id = key
    ? keyedMessageId(conversation, caller.id, key)
    : requestMessageId(conversation, caller.id, requestId || newRequestId());
  const { attachmentIds, privateNote } = request;
  if (privateNote) {
    checkLimit('The note', privateNote.length, LIMITS.noteLength, 'characters', 'Shorten it.');
    // It is kept first, so that it is there when the answer comes.
    await keepNote(gateway, caller.id, conversation, privateNote);
  }
  const message: Message = {
    id,
    senderRole: caller.role,
    attachments: attachmentIds.length > 0 ? await attach(gateway, caller, attachmentIds, id) : [],
    sender: caller.handle,
    // Dispatch fills this in from the recipients.
    to: [],
    thread: charter?.thread ?? parent?.thread ?? '',
    conversationId: conversation,
    createdMs: Date.now(),
    trust: undefined,
    stepKey: '',
    traceparent: traceIdOf(request.traceparent) ? request.traceparent : '',
    ...(parent ? asReplyTo(withSafeSubject(gateway, parent), content) : content),
  };
  return {
    message,
    sender: caller.id,
    recipients,
    charter,
    keyed: key !== '',
    answers,
    origin: undefined,
    addressee,
    relayTo: '',
    cue: undefined,
    refused: Ground.UNSPECIFIED,
  };
}

/** Or a harmless answer would be held for the subject that it inherits. */
function withSafeSubject({ scanner }: Gateway, parent: Message): Message {
  return parent.trust?.risk && scanner.scan(parent.subject).risk > 0
    ? { ...parent, subject: '' }
    : parent;
}

/** With one named recipient the directory may already say no. The rest is for dispatch, which knows the members. */
async function checkAccess(
  gateway: Gateway,
  caller: Principal,
  post: Prepared,
  initiates: boolean,
): Promise<void> {
  const [only, another] = post.recipients;
  if (!only || another || post.addressee) return;
  const { id, conversationId } = post.message;
  const isDirect = post.charter
    ? post.charter.owner === ''
    : conversationId === directConversationId(caller.id, only);
  const ground = await groundAgainst(gateway, caller, only, isDirect ? 'direct' : 'member');
  if (!ground) {
    if (isDirect && initiates) await invite(gateway, caller, only);
    return;
  }

  const message = Message.create({ id, conversationId });
  const value = { ...post, message, refused: ground };
  // It is for the audit, which the sender need not wait for. Over its rate, it is not even recorded.
  gateway.inbound.submit(conversationId, { $case: 'post', value }).catch(() => undefined);
  throw refusalFor(ground, caller.id, only);
}

/** The message takes its place in the log's order during this call, before the first wait. */
export async function submit(gateway: Gateway, post: Prepared): Promise<SendResponse> {
  const { message } = post;
  const { tracer, log } = gateway.bus;
  const span = tracer?.start('send', message.traceparent, {
    'messaging.message.id': message.id,
    'messaging.message.conversation_id': message.conversationId,
    'waggle.sender': message.sender,
  });
  if (span) message.traceparent = span.traceparent;
  let problem: string | undefined;
  try {
    return await store(gateway, post);
  } catch (error) {
    problem = WaggleError.from(error).code;
    throw error;
  } finally {
    const outcome = problem ?? 'accepted';
    span?.end(problem);
    gateway.countSend(outcome);
    log.debug({ id: message.id, outcome, traceId: traceIdOf(message.traceparent) }, 'a send');
  }
}

async function store(gateway: Gateway, post: Prepared): Promise<SendResponse> {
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
    held: verdict?.held ?? [],
  };
}

/** A final reply must hear its verdict. Asking again is safe, because the id stays the same. */
async function finishTurn(
  gateway: Gateway,
  post: Prepared,
  first: Verdict | undefined,
): Promise<Verdict> {
  const conversation = post.message.conversationId;
  let verdict = first;
  for (let tries = 1; !verdict && tries < FINAL_REPLY_TRIES; tries++) {
    // Nothing more is stored until dispatch is there to read it.
    await gateway.dispatch.sync(partitionOf(conversation, gateway.bus.partitions), {});
    verdict = await gateway.inbound.submit(conversation, { $case: 'post', value: post });
    // A refusal of the repeat, for its rate, says nothing of the first.
    if (verdict?.refusal?.code === 'rate_limited') verdict = undefined;
  }
  if (!verdict) {
    const problem = 'The reply is stored, but dispatch has not ruled on it.';
    throw new WaggleError('unavailable', `${problem} Send it again with the same request_id.`);
  }
  if (verdict.duplicate && post.keyed) {
    // Its key may have been used by another message, and then nothing has ended the turn.
    const update = {
      agent: post.sender,
      conversation,
      span: post.answers,
      reason: '',
      excused: false,
    };
    await gateway.exchange.update({ ...update, action: TurnAction.ACK });
  }
  return verdict;
}
