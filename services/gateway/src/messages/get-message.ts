import { isVisibleTo } from '@waggle/directory';
import { conversationOf, noSuchMessage, partitionOf, WaggleError } from '@waggle/model';
import {
  type GetMessageRequest,
  type GetMessageResponse,
  type MarkHandledRequest,
  type MarkHandledResponse,
  Message,
  type Principal,
  type Routing,
  Stage,
} from '@waggle/protocol';
import { membershipOf, partyTo } from '../conversations/membership.ts';
import type { Dependencies } from '../dependencies.ts';

export async function getMessage(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory' | 'dispatch'>,
  caller: Principal,
  { id }: GetMessageRequest,
): Promise<GetMessageResponse> {
  return { message: (await readMessage(deps, caller, id)).message };
}

export async function readMessage(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory' | 'dispatch'>,
  caller: Principal,
  id: string,
): Promise<{ message: Message; routing: Routing }> {
  const conversation = conversationOf(id);
  const partition = partitionOf(conversation, deps.bus.partitions);
  const { entry, message } = await deps.delivery.find(partition, { id, trace: false });
  const routing = entry?.routing;
  if (!routing) throw noSuchMessage(id);
  const asMember = async (): Promise<string | undefined> => {
    const found = await membershipOf(deps, caller, conversation);
    // A thread's members do not see an earlier conversation that had the same name.
    return found && entry.ordinal > found.conversation.expiredThrough ? found.viewer : undefined;
  };
  const viewer = partyTo(deps, caller, routing) ?? (await asMember());
  if (!viewer || !isVisibleTo(deps.directory, routing, viewer)) throw noSuchMessage(id);
  if (message.length > 0) return { message: Message.decode(message), routing };
  throw new WaggleError(
    'not_found',
    `The text of ${id} is past retention. \`waggle trace ${id}\` still says what became of it.`,
  );
}

export async function markHandled(
  { delivery, bus }: Pick<Dependencies, 'bus' | 'delivery'>,
  { id: agent }: Principal,
  { id }: MarkHandledRequest,
): Promise<MarkHandledResponse> {
  const conversation = conversationOf(id);
  const partition = partitionOf(conversation, bus.partitions);
  const { entry } = await delivery.find(partition, { id, trace: false });
  const own = entry?.routing?.recipients.find(({ principal }) => principal === agent);
  if (!entry || own?.verdict !== Stage.QUEUED) throw noSuchMessage(id);
  return delivery.settle(partition, { agent, conversation, ordinal: entry.ordinal });
}
