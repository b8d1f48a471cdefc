/**
 * Finds who a message to a channel is for. The route is read from what ingest or the gateway wrote
 * in the conversation, so it outlasts any restart and no agent can supply it.
 */
import type { ChannelContext } from '@waggle/api';
import { conversationOf, isMessageId } from '@waggle/model';
import { type IndexEntry, Message, type Routing, Stage } from '@waggle/protocol';
import { findEntry } from '../ledger/find-entry.ts';
import { withRulings } from '../ledger/with-rulings.ts';
import type { PartitionState } from '../partition-state.ts';

const FURTHEST_BACK = 10_000;

export interface Route {
  /** The identity that wrote, or that was written to first. */
  readonly to: string;
  readonly subject: string;
  readonly context: Pick<
    ChannelContext,
    'conversationId' | 'messageId' | 'references' | 'automated'
  >;
}

/**
 * Takes the route from the message's parent, or else from the latest message that its writer had
 * been given.
 */
export async function findRoute(
  state: PartitionState,
  channel: string,
  entry: IndexEntry,
  message: Message,
): Promise<Route | undefined> {
  const { ledger, messageCache } = state;
  const conversation = message.conversationId;
  const routeOf = async (found: IndexEntry | undefined): Promise<Route | undefined> => {
    const routing = found && (await withRulings(ledger, conversation, found)).routing;
    if (!found || !routing || !hasRoute(routing, channel)) return undefined;
    const { subject, contextJson } = Message.decode(
      (await messageCache.of(conversation, found)) ?? new Uint8Array(),
    );
    const { addressee, identities } = routing;
    if (addressee)
      return {
        to: addressee,
        subject,
        context: { conversationId: addressee.slice(addressee.indexOf(':') + 1), messageId: '' },
      };
    const context = JSON.parse(contextJson || '{}').channel;
    return context && { to: identities[0] ?? '', subject, context };
  };

  if (entry.routing?.addressee) return routeOf(entry);
  const parent = message.refs.at(-1) ?? '';
  const named =
    isMessageId(parent) &&
    conversationOf(parent) === conversation &&
    (await routeOf(await findEntry(ledger, parent)));
  if (named) return named;
  const latest = entry.routing?.answers || entry.ordinal;
  for (let ordinal = latest; ordinal > Math.max(0, latest - FURTHEST_BACK); ordinal--) {
    const earlier = await ledger.entry(conversation, ordinal);
    if (!earlier) break;
    const route = await routeOf(
      earlier.origin ? await ledger.entry(conversation, earlier.origin) : earlier,
    );
    if (route) return route;
  }
  return undefined;
}

/** Whether an accepted entry came in through the channel, or was addressed to someone on it. */
function hasRoute({ sender, addressee, recipients }: Routing, channel: string): boolean {
  const queued = recipients.filter(({ verdict }) => verdict === Stage.QUEUED);
  return addressee
    ? queued.some(({ principal }) => principal === channel)
    : sender === channel && queued.length > 0;
}
