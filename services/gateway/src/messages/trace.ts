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

export interface Traced {
  readonly routing: Routing;
  readonly createdMs: number;
  /** In the order of the routing's recipients. */
  readonly traces: RecipientTrace[];
  /** It is 0 until the message has been dispatched. */
  readonly ordinal: number;
  readonly causeId: string;
  /** The ids of what its turns sent, and for a question those of its answers. */
  readonly caused: string[];
}

export async function trace(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory'>,
  caller: Principal,
  { id }: TraceRequest,
): Promise<TraceResponse> {
  const found = await locate(deps, id);
  const visible = found && visibleTrace(deps, caller, found);
  if (visible) return visible;
  throw noSuchMessage(id);
}

/** A sender sees every recipient, and a recipient only itself. A trace holds no text. */
export function visibleTrace(
  deps: Pick<Dependencies, 'directory'>,
  caller: Principal,
  { routing, createdMs, traces, causeId }: Traced,
): TraceResponse | undefined {
  const { id, askRole } = routing;
  const isOrOwns = (principal = ''): boolean => deps.directory.isOrOwns(caller.id, principal);
  const seesAll = caller.id === OPERATOR || isOrOwns(routing.sender);
  const recipients = traces.flatMap((trace, i) => {
    const isOwn = isOrOwns(routing.recipients[i]?.principal);
    if (!seesAll && !(isOwn && !routing.refusal)) return [];
    return isOwn || caller.id === OPERATOR ? trace : withoutWaitDetails(trace);
  });
  if (!seesAll && recipients.length === 0) return undefined;
  const judged =
    !routing.refusal && !routing.recipients.some((to) => to.verdict === Stage.ACCEPTED);
  return {
    id,
    conversationId: conversationOf(id),
    sender: authorOf(routing),
    relayTo: routing.relayTo,
    createdMs,
    recipients,
    causeId,
    askRole,
    trust: judged ? (routing.trust ?? FULL_TRUST) : undefined,
  };
}

/** Another owner learns that an agent waits, and for what kind of thing, but not for whom. */
function withoutWaitDetails(trace: RecipientTrace): RecipientTrace {
  const hide = <T extends { stage: Stage; reason: string }>(event: T): T =>
    event.stage === Stage.WAITING ? { ...event, reason: '' } : event;
  const waits = trace.waits.map((wait) => ({ ...wait, name: '', messageId: '', to: '' }));
  return { ...hide(trace), events: trace.events.map(hide), waits };
}

/**
 * Searches the inbound log before asking delivery, so that a message that is dispatched meanwhile
 * is found in one of them.
 */
export async function locate(
  { bus, delivery }: Pick<Dependencies, 'bus' | 'delivery'>,
  id: string,
): Promise<Traced | undefined> {
  const partition = partitionOf(conversationOf(id), bus.partitions);
  const waiting = await findUndispatched(bus, partition, id);
  try {
    const { entry, traces, causeId, caused } = await delivery.find(
      partition,
      { id, trace: true },
      waiting && { withinMs: 0 },
    );
    if (entry?.routing)
      return {
        routing: entry.routing,
        createdMs: entry.atMs,
        ordinal: entry.ordinal,
        traces,
        causeId,
        caused,
      };
  } catch (error) {
    if (!waiting || !hasCode(error, 'unavailable')) throw error;
  }
  if (!waiting) return undefined;

  const { post, atMs } = waiting;
  const recipients = post.recipients.map((principal) => ({ principal, verdict: Stage.ACCEPTED }));
  const accepted = { stage: Stage.ACCEPTED, reason: 'It is on disk, and waiting for dispatch.' };
  return {
    routing: Routing.create({
      id,
      sender: post.sender,
      recipients,
      relayTo: post.relayTo,
      askRole: post.askRole,
    }),
    ordinal: 0,
    causeId: post.cause?.id ?? '',
    caused: [],
    createdMs: atMs,
    traces: post.recipients.map((principal) => ({
      handle: handleOf(principal),
      ...accepted,
      attempts: 0,
      redacted: [],
      waits: [],
      waitCount: 0,
      events: [{ ...accepted, atMs }],
    })),
  };
}
