/** Places a message to someone on a channel who has not written. It must be a contact, which only an owner can make. */
import { allChannels, channelThread, identityKind, placeOf } from '@waggle/channels/contract';
import { resolveIdentity } from '@waggle/directory';
import { newRequestId, parsePeer, WaggleError } from '@waggle/model';
import type { Principal, SendRequest } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import type { Placement } from '../messages/placement.ts';

export async function placeOutside(
  { config, directory }: Pick<Dependencies, 'config' | 'directory'>,
  caller: Principal,
  request: SendRequest,
): Promise<Placement> {
  const { to, thread, conversationId, replyTo, turnId, idempotencyKey, requestId } = request;
  if (to.length > 1 || conversationId || replyTo || turnId) {
    throw new WaggleError(
      'invalid_input',
      'Someone on a channel must be the only recipient of a new message. To answer them, reply and leave out `to`.',
    );
  }
  const addressee = parsePeer(to[0] ?? '');
  const kind = addressee.slice(0, addressee.indexOf(':'));
  const address = addressee.slice(kind.length + 1);
  await directory.refresh();
  const channel = allChannels(config, directory).find(
    (one) => identityKind(one) === kind && one.agent.includes(caller.handle),
  );
  if (!channel?.definition.threadForFirstMessage) {
    throw new WaggleError(
      'not_found',
      `${caller.handle} answers no channel that can write first to ${kind}: addresses. \`waggle channel list\` shows them.`,
    );
  }
  if (
    !['contact', 'same-owner'].includes(
      resolveIdentity(directory.relations, [addressee], caller).known,
    )
  ) {
    throw new WaggleError(
      'contact_required',
      `${addressee} is not a contact of ${caller.handle}. Its owner can run \`waggle contact add ${addressee} --agent ${caller.handle}\`. A reply needs no contact.`,
    );
  }
  const name = channel.definition.threadForFirstMessage({
    directThread: channelThread(channel.handle, caller.handle, address),
    requestedThread: thread,
    key: idempotencyKey || requestId || newRequestId(),
  });
  return { ...placeOf(name, caller), recipients: [channel.principal.id], addressee };
}
