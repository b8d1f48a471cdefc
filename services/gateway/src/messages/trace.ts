import {
  authorOf,
  conversationOf,
  FULL_TRUST,
  handleOf,
  hasCode,
  noSuchMessage,
  OPERATOR,
  partitionOf,
} from '@waggle/model';
import {
  type Principal,
  type RecipientTrace,
  Routing,
  Stage,
  type TraceRequest,
  type TraceResponse,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { findUndispatched } from './find-undispatched.ts';

interface Traced {
  readonly routing: Routing;
  readonly createdMs: number;
  /** In the order of the routing's recipients. */
  readonly traces: RecipientTrace[];
}

/** A sender sees every recipient, and a recipient only itself. A trace holds no text. */
export async function trace(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory'>,
  caller: Principal,
  { id }: TraceRequest,
): Promise<TraceResponse> {
  const found = await locate(deps, id);
  if (!found) throw noSuchMessage(id);
  const { routing, createdMs, traces } = found;
  const isOrOwns = (principal = ''): boolean => deps.directory.isOrOwns(caller.id, principal);
  const seesAll = caller.id === OPERATOR || isOrOwns(routing.sender);
  const recipients = traces.filter((_, i) => {
    const to = routing.recipients[i];
    return seesAll || (isOrOwns(to?.principal) && !routing.refusal);
  });
  if (!seesAll && recipients.length === 0) throw noSuchMessage(id);
  const judged =
    !routing.refusal && !routing.recipients.some((to) => to.verdict === Stage.ACCEPTED);
  return {
    id,
    conversationId: conversationOf(id),
    sender: authorOf(routing),
    relayTo: routing.relayTo,
    createdMs,
    recipients,
    trust: judged ? (routing.trust ?? FULL_TRUST) : undefined,
  };
}

/**
 * Searches the inbound log before asking delivery, so that a message that is dispatched meanwhile
 * is found in one of them.
 */
async function locate(
  { bus, delivery }: Pick<Dependencies, 'bus' | 'delivery'>,
  id: string,
): Promise<Traced | undefined> {
  const partition = partitionOf(conversationOf(id), bus.partitions);
  const waiting = await findUndispatched(bus, partition, id);
  try {
    const { entry, traces } = await delivery.find(
      partition,
      { id, trace: true },
      waiting && { withinMs: 0 },
    );
    if (entry?.routing) return { routing: entry.routing, createdMs: entry.atMs, traces };
  } catch (error) {
    if (!waiting || !hasCode(error, 'unavailable')) throw error;
  }
  if (!waiting) return undefined;

  const { post, atMs } = waiting;
  const recipients = post.recipients.map((principal) => ({ principal, verdict: Stage.ACCEPTED }));
  const accepted = { stage: Stage.ACCEPTED, reason: 'It is on disk, and waiting for dispatch.' };
  return {
    routing: Routing.create({ id, sender: post.sender, recipients, relayTo: post.relayTo }),
    createdMs: atMs,
    traces: post.recipients.map((principal) => ({
      handle: handleOf(principal),
      ...accepted,
      attempts: 0,
      redacted: [],
      events: [{ ...accepted, atMs }],
    })),
  };
}
