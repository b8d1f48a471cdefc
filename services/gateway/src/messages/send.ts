/**
 * Sends a message, for every API. `prepare` checks the request and makes the message, and `submit`
 * appends it to the inbound log and waits for dispatch's verdict.
 */

import {
  asReplyTo,
  checkLimit,
  directConversationId,
  handleOf,
  keyedMessageId,
  LIMITS,
  newRequestId,
  parseContent,
  parseTurnId,
  partitionOf,
  refusalFor,
  requestMessageId,
  type TurnAddress,
  WaggleError,
} from '@waggle/model';
import {
  AskRole,
  Expectation,
  Ground,
  Message,
  type Post,
  type Principal,
  type SendRequest,
  type SendResponse,
  SpanUpdate,
  TurnAction,
  type Verdict,
} from '@waggle/protocol';
import { traceIdOf } from '@waggle/telemetry';
import { invite, refusalReason } from '../access/policy.ts';
import type { Dependencies } from '../dependencies.ts';
import { attach } from '../media/transfers.ts';
import { saveNote } from '../turns/notes.ts';
import { type SessionDependencies, sessionWriteFor } from '../turns/sessions.ts';
import { causeIn } from '../waiting/causes.ts';
import {
  placeQuestion,
  QUESTION_OUTSIDE_TURN,
  type QuestionKind,
  questionId,
} from '../waiting/place-question.ts';
import { placeMessage } from './place-message.ts';
import { relayFor, toLeader } from './relay.ts';

const FINAL_REPLY_TRIES = 4;

export type Prepared = Post & {
  message: Message;
  /** The turn that sends it, unless it is a final reply or that turn's question. */
  causeTurn?: TurnAddress;
};

export type SendDependencies = SessionDependencies &
  Pick<
    Dependencies,
    'causes' | 'config' | 'countSend' | 'delivery' | 'directory' | 'dispatch' | 'media' | 'scanner'
  >;

export async function send(
  deps: SendDependencies,
  caller: Principal,
  request: SendRequest,
): Promise<SendResponse> {
  return submit(deps, await prepare(deps, caller, request));
}

/**
 * Checks a request and makes its message. This may wait, so ordered sends prepare one at a time.
 * `question` is given for a turn's question or approval.
 */
export async function prepare(
  deps: SendDependencies,
  caller: Principal,
  request: SendRequest,
  question = request.ask ? QUESTION_OUTSIDE_TURN : undefined,
): Promise<Prepared> {
  try {
    const relay = question ? undefined : relayFor(deps, request);
    if (relay) parseContent(request);
    const post = await compose(
      deps,
      caller,
      relay ? await toLeader(deps, caller, request, relay) : request,
      question,
    );
    if (relay) post.relayTo = relay.to;
    await checkAccess(deps, caller, post, !request.replyTo);
    const { turnId, causeTurnId, sessionChange } = request;
    if (post.answers && sessionChange)
      post.session = await sessionWriteFor(deps, caller.id, turnId, sessionChange, post.message);
    else if (causeTurnId && !post.answers) {
      post.causeTurn = parseTurnId(causeTurnId, caller.id);
      post.cause = causeIn(post.message.conversationId, await deps.causes.of(post.causeTurn));
    }
    return post;
  } catch (error) {
    deps.countSend(WaggleError.from(error).code);
    throw error;
  }
}

async function compose(
  deps: SendDependencies,
  caller: Principal,
  request: SendRequest,
  question: QuestionKind | undefined,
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
  } = await (question
    ? placeQuestion(deps, caller, request, question)
    : placeMessage(deps, caller, request));
  if (question) content.kind ||= 'question';
  const id = question
    ? questionId(conversation, caller.id)
    : key
      ? keyedMessageId(conversation, caller.id, key)
      : requestMessageId(conversation, caller.id, requestId || newRequestId());
  const { attachmentIds, privateNote } = request;
  if (privateNote) {
    checkLimit('The note', privateNote.length, LIMITS.noteLength, 'characters', 'Shorten it.');
    // The note is saved before the message, so that it is there when the answer comes.
    await saveNote(deps, caller.id, conversation, privateNote);
  }
  const message: Message = {
    id,
    senderRole: caller.role,
    attachments: attachmentIds.length > 0 ? await attach(deps, caller, attachmentIds, id) : [],
    sender: caller.handle,
    // Dispatch fills this in from the recipients.
    to: [],
    thread: charter?.thread ?? parent?.thread ?? '',
    conversationId: conversation,
    createdMs: Date.now(),
    trust: undefined,
    stepKey: '',
    expects: question?.expects ?? Expectation.UNSPECIFIED,
    // The reply to a question is part of the trace that waits for it.
    traceparent: traceIdOf(request.traceparent)
      ? request.traceparent
      : parent?.expects
        ? parent.traceparent
        : '',
    ...(parent ? asReplyTo(withSafeSubject(deps, parent), content) : content),
  };
  return {
    message,
    sender: caller.id,
    recipients,
    charter,
    keyed: key !== '' && !question,
    answers,
    origin: undefined,
    addressee,
    relayTo: '',
    // Only the coordinator sets this position in a job.
    cue: undefined,
    refused: Ground.UNSPECIFIED,
    cause: undefined,
    askRole: question?.role ?? AskRole.UNSPECIFIED,
    awaitedByTurn: !!question?.conversation,
    session: undefined,
    channelApproval: undefined,
    request: undefined,
  };
}

/** Drops a flagged subject, so that a harmless reply is not held for inheriting it. */
function withSafeSubject({ scanner }: Pick<Dependencies, 'scanner'>, parent: Message): Message {
  return parent.trust?.risk && scanner.scan(parent.subject).risk > 0
    ? { ...parent, subject: '' }
    : parent;
}

/**
 * Refuses a message to one named recipient if the directory already forbids it. Every other case is
 * left to dispatch, which knows the members.
 */
async function checkAccess(
  deps: Pick<Dependencies, 'directory' | 'inbound'>,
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
  const reason = await refusalReason(deps, caller, only, isDirect ? 'direct' : 'member');
  if (!reason) {
    if (isDirect && initiates) await invite(deps, caller, only);
    return;
  }

  const message = Message.create({ id, conversationId });
  const value = { ...post, message, refused: reason };
  // The refusal is stored for the audit, and the sender does not wait for that. It is not stored if
  // the sender is over its rate.
  deps.inbound.submit(conversationId, { $case: 'post', value }).catch(() => undefined);
  throw refusalFor(reason, caller.id, only);
}

/**
 * Stores a prepared message. It takes its place in the log's order synchronously, before this
 * call's first wait.
 */
export async function submit(
  deps: Pick<Dependencies, 'bus' | 'countSend' | 'dispatch' | 'exchange' | 'inbound'>,
  post: Prepared,
): Promise<SendResponse> {
  const { message, cause, causeTurn } = post;
  // The sender does not wait for this. If delivery is down, the message is only missing from its tree.
  if (cause && causeTurn)
    deps.exchange.write(causeTurn, { $case: 'caused', value: message.id }).catch(() => undefined);
  const { tracer, log } = deps.bus;
  const span = tracer?.start('send', message.traceparent, {
    'messaging.message.id': message.id,
    'messaging.message.conversation_id': message.conversationId,
    'waggle.sender': message.sender,
  });
  if (span) message.traceparent = span.traceparent;
  let problem: string | undefined;
  try {
    return await store(deps, post);
  } catch (error) {
    problem = WaggleError.from(error).code;
    throw error;
  } finally {
    const outcome = problem ?? 'accepted';
    span?.end(problem);
    deps.countSend(outcome);
    log.debug({ id: message.id, outcome, traceId: traceIdOf(message.traceparent) }, 'a send');
  }
}

async function store(
  deps: Pick<Dependencies, 'bus' | 'dispatch' | 'exchange' | 'inbound'>,
  post: Prepared,
): Promise<SendResponse> {
  const { id, conversationId, thread } = post.message;
  let verdict = await deps.inbound.submit(conversationId, { $case: 'post', value: post });
  if (post.answers) verdict = await finishTurn(deps, post, verdict);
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

/**
 * Waits for the verdict on a final reply, which the agent needs to know that its turn has ended.
 * Submitting it again is safe, because the id stays the same.
 */
async function finishTurn(
  deps: Pick<Dependencies, 'bus' | 'dispatch' | 'exchange' | 'inbound'>,
  post: Prepared,
  first: Verdict | undefined,
): Promise<Verdict> {
  const conversation = post.message.conversationId;
  deps.exchange.countReply();
  let verdict = first;
  for (let tries = 1; !verdict && tries < FINAL_REPLY_TRIES; tries++) {
    // Nothing more is stored until dispatch is there to read it.
    await deps.dispatch.sync(partitionOf(conversation, deps.bus.partitions), {});
    verdict = await deps.inbound.submit(conversation, { $case: 'post', value: post });
    // A repeat that is refused for its rate says nothing about the first attempt.
    if (verdict?.refusal?.code === 'rate_limited') verdict = undefined;
  }
  if (!verdict) {
    const problem = 'The reply is stored, but dispatch has not ruled on it.';
    throw new WaggleError('unavailable', `${problem} Send it again with the same request_id.`);
  }
  if (verdict.duplicate && post.keyed) {
    // The turn is acknowledged here, because another message may have used the key, and then
    // nothing has ended the turn.
    const session = post.session && { ...post.session, replyData: new Uint8Array() };
    await deps.exchange.update(
      SpanUpdate.create({
        agent: post.sender,
        conversation,
        span: post.answers,
        action: TurnAction.ACK,
        session,
      }),
    );
  }
  return verdict;
}
