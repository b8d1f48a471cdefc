/**
 * Makes a turn's approval for someone on a channel. It is an empty stand-in beside the turn, which carries
 * the request that the person is sent. Dispatch's approvals/ folder takes both from there.
 */

import { channelOf, identityKind } from '@waggle/channels/contract';
import { resolveIdentity } from '@waggle/directory';
import {
  howToDecideOnChannel,
  parseContent,
  parsePeer,
  type TurnAddress,
  WaggleError,
} from '@waggle/model';
import {
  AskRole,
  Expectation,
  Message,
  Post,
  type Principal,
  Role,
  type SendRequest,
} from '@waggle/protocol';
import { historyPages } from '../conversations/read-thread.ts';
import { readMessage } from '../messages/get-message.ts';
import { type Prepared, prepare, type SendDependencies } from '../messages/send.ts';
import { checkQuestionPlace, questionCharter, questionId } from '../waiting/place-question.ts';

export async function prepareChannelApproval(
  deps: SendDependencies,
  caller: Principal,
  given: SendRequest,
  { turn, conversation, timeoutMs }: { turn: TurnAddress; conversation: string; timeoutMs: number },
): Promise<Prepared> {
  checkQuestionPlace(given);
  parseContent(given);
  const identity = parsePeer(given.to[0] ?? '');
  const approvalId = questionId(conversation, caller.id);
  const parent = await messageInTurn(deps, caller, turn, identity);
  const request = await prepare(deps, caller, {
    ...given,
    to: parent ? [] : [identity],
    replyTo: parent?.id ?? '',
    subject: given.subject || (parent ? '' : 'Approval needed'),
    body: `${given.body.trimEnd()}\n\n${howToDecideOnChannel(approvalId)}`,
    kind: given.kind || 'question',
    idempotencyKey: `approval ${approvalId}`,
    ask: false,
  });
  await requireAbleToDecide(deps, caller, request.recipients[0] ?? '', identity);

  const { id: requestId, createdMs, priority, traceparent } = request.message;
  const channelApproval = { approvalId, requestId, identity, deadlineMs: createdMs + timeoutMs };
  const charter = questionCharter(conversation);
  const message = Message.create({
    id: approvalId,
    sender: caller.handle,
    senderRole: caller.role,
    conversationId: conversation,
    thread: charter.thread,
    createdMs,
    priority,
    traceparent,
    kind: 'question',
    expects: Expectation.DECISION,
    body: `The request to ${identity} is the message ${requestId}.`,
  });
  const post = Post.create({
    sender: caller.id,
    recipients: request.recipients,
    charter,
    askRole: AskRole.APPROVAL,
    awaitedByTurn: true,
    channelApproval,
  });
  request.message.expects = Expectation.DECISION;
  return { ...post, message, request: { ...request, channelApproval } };
}

/** Finds the turn's latest message from this identity, which the request then answers. */
async function messageInTurn(
  deps: SendDependencies,
  caller: Principal,
  turn: TurnAddress,
  identity: string,
): Promise<Message | undefined> {
  const isTheirs = ({ sender, senderRole }: Message): boolean =>
    senderRole === Role.ADAPTER && sender === identity;
  const { conversation, span } = turn;
  const range = { conversation, viewer: caller.id, first: span.first, last: span.last };
  let found: Message | undefined;
  for await (const { messages } of historyPages(deps, range))
    found = messages.findLast(isTheirs) ?? found;
  if (found) return found;
  // A message that was released from a hold, or retried, is not at the ordinal that its turn has.
  const id = (await deps.causes.of(turn))?.id;
  const first = id ? (await readMessage(deps, caller, id)).message : undefined;
  return first && isTheirs(first) ? first : undefined;
}

/** Refuses an approval that no reply could decide, so that its turn does not wait in vain. */
async function requireAbleToDecide(
  { config, directory }: SendDependencies,
  caller: Principal,
  channelId: string,
  identity: string,
): Promise<void> {
  await directory.refresh();
  const channel = channelOf(config, directory.byId(channelId));
  const [kind] = identity.split(':');
  if (!channel || kind !== identityKind(channel))
    throw new WaggleError('forbidden', `No channel has verified ${identity}, so it cannot decide.`);
  const problem = channel.definition.whyCannotDecide?.(channel, identity);
  if (problem)
    throw new WaggleError(
      'forbidden',
      `${identity} cannot decide on ${channel.handle}. ${problem}`,
    );
  const { known } = resolveIdentity(directory.relations, [identity], caller);
  if (known !== 'contact' && known !== 'same-owner')
    throw new WaggleError(
      'contact_required',
      `Only a contact can decide, and ${identity} is not one of ${caller.handle}. Its owner can run \`waggle contact add ${identity} --agent ${caller.handle}\`.`,
    );
}
