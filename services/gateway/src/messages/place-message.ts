import {
  directConversationId,
  directPairs,
  directThreadName,
  handleOf,
  isConversationId,
  namedConversationId,
  parseThreadName,
  parseTurnId,
  quote,
  WaggleError,
} from '@waggle/model';
import type { Principal, SendRequest } from '@waggle/protocol';
import { Role } from '@waggle/protocol';
import { resolveRecipients } from '../access/handles.ts';
import { placeOutside } from '../channels/write-first.ts';
import type { Dependencies } from '../dependencies.ts';
import { readMessage } from './get-message.ts';
import type { Placement } from './placement.ts';

export async function placeMessage(
  deps: Pick<Dependencies, 'bus' | 'config' | 'delivery' | 'directory' | 'dispatch'>,
  caller: Principal,
  request: SendRequest,
): Promise<Placement> {
  const placement = await place(deps, caller, request);
  if (!request.conversationId || request.conversationId === placement.conversation)
    return placement;
  throw invalid(
    `That ${request.turnId ? 'turn' : 'parent'} is not in conversation ${quote(request.conversationId)}.`,
  );
}

async function place(
  deps: Pick<Dependencies, 'bus' | 'config' | 'delivery' | 'directory' | 'dispatch'>,
  caller: Principal,
  request: SendRequest,
): Promise<Placement> {
  const { thread, conversationId, replyTo, turnId } = request;
  if (request.to.some((typed) => typed.includes(':'))) return placeOutside(deps, caller, request);
  if ([thread, replyTo || (turnId ? '' : conversationId), turnId].filter(Boolean).length > 1) {
    throw invalid('Give only one of thread, conversation_id, reply_to and turn_id.');
  }
  const principals = await resolveRecipients(deps.directory, caller, request.to);
  const recipients = principals.map(({ id }) => id);
  if (!request.allowSelf && recipients.includes(caller.id)) {
    throw invalid(`${caller.handle} is the sender. To write to yourself, pass --allow-self.`);
  }

  if (turnId) {
    if (recipients.length > 0)
      throw invalid('A final reply goes to every other member. Leave out `to`.');
    const { conversation, span } = parseTurnId(turnId, caller.id);
    return { conversation, recipients, answers: span };
  }
  if (replyTo) {
    const reply = await placeReply(deps, caller, replyTo, recipients);
    // A reply that also names the conversation goes to all of its members, unless it names
    // recipients.
    return conversationId && !isSelfTalk(reply, caller) ? { ...reply, recipients } : reply;
  }
  if (conversationId) {
    if (isConversationId(conversationId)) return { conversation: conversationId, recipients };
    throw new WaggleError('not_found', `There is no conversation ${quote(conversationId)}.`);
  }
  return placeByName(caller, principals, thread && parseThreadName(thread));
}

export function placeByName(caller: Principal, principals: Principal[], thread: string): Placement {
  const recipients = principals.map(({ id }) => id);
  const [first] = principals;
  if (!first) throw invalid('The message has no recipient. Name one with --to.');
  const channel = principals.find(
    ({ role, handle }) => role === Role.ADAPTER && !thread.startsWith(`${handle}/`),
  );
  if (channel)
    throw invalid(
      `${channel.handle} is a channel. Reply to a message from it, or write to a contact there, such as email:ann@example.com.`,
    );
  const pairs = directPairs(thread);
  if (thread && pairs.length === 0) {
    const charter = { thread, owner: caller.owner, job: false };
    return { conversation: namedConversationId(caller.owner, thread), recipients, charter };
  }

  if (!thread && principals.length > 1) {
    throw invalid('A message to several recipients needs a thread. Name one with --thread.');
  }
  const direct = directThreadName(caller.handle, first.handle);
  if (
    thread &&
    (principals.length > 1 || !pairs.some((pair) => directThreadName(...pair) === direct))
  ) {
    throw invalid(`${quote(thread)} names two others' direct conversation. Choose another name.`);
  }
  const charter = { thread: direct, owner: '', job: false };
  return { conversation: directConversationId(caller.id, first.id), recipients, charter };
}

/** A reply goes to the parent's sender, and a follow-up to one's own message to its recipients. */
async function placeReply(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory' | 'dispatch'>,
  caller: Principal,
  id: string,
  named: string[],
): Promise<Placement> {
  const { message: parent, routing } = await readMessage(deps, caller, id);
  const placement = { conversation: parent.conversationId, parent };
  const { directory } = deps;
  const parties = [routing.sender, ...routing.recipients.map(({ principal }) => principal)];
  if (
    directPairs(parent.thread).length > 0 &&
    !parties.includes(caller.id) &&
    parties.some((party) => directory.isOrOwns(caller.id, party))
  ) {
    const fix = `Reply as one of them, with --me ${handleOf(parties.at(-1) ?? '')}.`;
    throw new WaggleError(
      'forbidden',
      `You are acting as ${caller.handle}, who is not in ${parent.thread}. ${fix}`,
    );
  }
  if (named.length > 0) return { ...placement, recipients: named };
  const wanted =
    routing.sender === caller.id
      ? routing.recipients.map(({ principal }) => principal)
      : [routing.sender];
  const recipients = wanted.filter((principal) => deps.directory.byId(principal));
  if (recipients.length > 0 || wanted.length === 0) return { ...placement, recipients };
  throw new WaggleError(
    'not_found',
    `${handleOf(wanted[0] ?? '')} has been removed, so there is nobody to reply to.`,
  );
}

function isSelfTalk({ conversation }: Placement, { id }: Principal): boolean {
  return conversation === directConversationId(id, id);
}

function invalid(message: string): WaggleError {
  return new WaggleError('invalid_input', message);
}
