/**
 * Stops a message and all that it set off. Each message is withdrawn before its children are read, so a
 * turn that has been stopped can add no question that would be missed.
 */

import {
  conversationOf,
  isQuestion,
  noSuchMessage,
  OPERATOR,
  partitionOf,
  WaggleError,
} from '@waggle/model';
import {
  type CancelRequest,
  type CancelResponse,
  type Principal,
  Role,
  Signal,
  Stage,
} from '@waggle/protocol';
import { clearActivity } from '../conversations/activity.ts';
import type { Dependencies } from '../dependencies.ts';
import { locate, type Traced, visibleTrace } from '../messages/trace.ts';
import { walkTree } from './tree.ts';

type CancelDependencies = Pick<
  Dependencies,
  'bus' | 'delivery' | 'directory' | 'events' | 'formatCheck' | 'inbound' | 'live' | 'turnStore'
>;

const MAX_MESSAGES = 20_000;
const OPEN_STAGES: Stage[] = [Stage.HELD, Stage.QUEUED, Stage.IN_PROGRESS, Stage.WAITING];

export async function cancel(
  deps: CancelDependencies,
  caller: Principal,
  { id: root }: CancelRequest,
): Promise<CancelResponse> {
  await deps.formatCheck.require();
  let cancelled = 0;
  // Each child is given its parent, and those of its recipients whose work is being stopped.
  const walk = walkTree<{ id: string; recipients: string[] } | undefined>(
    { id: root, from: undefined },
    MAX_MESSAGES,
    async ({ id, from }) => {
      let found = await locate(deps, id);
      if (!from) checkRoot(deps, caller, id, found);
      if (!found?.ordinal) return [];
      // What a turn of several messages sends belongs to the request that started it.
      if (from && (found.causeId !== from.id || !from.recipients.includes(found.routing.sender)))
        return [];
      const recipients = recipientsToStop(deps, caller, found, !from);
      const count = await withdraw(
        deps,
        found,
        recipients,
        `${caller.handle} cancelled ${from ? root : 'it'}.`,
      );
      if (count > 0) {
        cancelled++;
        found = (await locate(deps, id)) ?? found;
      }
      return found.caused.map((child) => ({ id: child, from: { id, recipients } }));
    },
  );
  let step = await walk.next();
  while (!step.done) step = await walk.next();
  return { cancelled, truncated: step.value };
}

function checkRoot(
  deps: CancelDependencies,
  caller: Principal,
  id: string,
  found: Traced | undefined,
): void {
  if (!found || !visibleTrace(deps, caller, found)) throw noSuchMessage(id);
  if (!found.ordinal)
    throw new WaggleError(
      'unavailable',
      `${id} is still waiting for dispatch. Try again once \`waggle doctor\` shows it running.`,
    );
}

/**
 * The caller stops what it or its agents sent or were sent. Of other owners' work it stops only the
 * questions that were asked on its behalf. What an agent has already told a person stays in their inbox.
 */
function recipientsToStop(
  { directory }: CancelDependencies,
  caller: Principal,
  { routing }: Traced,
  isRoot: boolean,
): string[] {
  const wasAsked = isQuestion(routing.askRole);
  const stopsAll =
    caller.id === OPERATOR ||
    directory.isOrOwns(caller.id, routing.sender) ||
    (wasAsked && !isRoot);
  return routing.recipients
    .map(({ principal }) => principal)
    .filter((recipient) => stopsAll || directory.isOrOwns(caller.id, recipient))
    .filter((recipient) => isRoot || wasAsked || directory.byId(recipient)?.role === Role.AGENT);
}

/** Ends a message for those of these recipients that still have it, and returns how many did. */
async function withdraw(
  deps: CancelDependencies,
  found: Traced,
  recipients: string[],
  reason: string,
): Promise<number> {
  const { ordinal } = found;
  const conversation = conversationOf(found.routing.id);
  const wasAsked = isQuestion(found.routing.askRole);
  const stages = wasAsked ? [...OPEN_STAGES, Stage.HANDLED] : OPEN_STAGES;
  const open = withStage(found, stages).filter((recipient) => recipients.includes(recipient));
  if (open.length === 0) return 0;
  const held = withStage(found, [Stage.HELD]).filter((recipient) => open.includes(recipient));
  await Promise.all(
    held.map((recipient) =>
      deps.inbound.submit(conversation, {
        $case: 'review',
        value: { conversation, ordinal, recipient, stage: Stage.EXPIRED, reason },
      }),
    ),
  );
  const partition = partitionOf(conversation, deps.bus.partitions);
  const { count, turnIds } = await deps.turnStore.withdraw(partition, {
    conversation,
    ordinal,
    recipients: open,
    reason,
    isQuestion: wasAsked,
  });
  for (const turnId of turnIds) {
    const agent = turnId.slice(0, turnId.indexOf('.'));
    const value = { signal: Signal.INTERRUPT, turnId, droppedMessageIds: [] };
    deps.events.publish({
      principals: [agent],
      event: { conversationId: conversation, what: { $case: 'signalled', value } },
    });
    await clearActivity(deps, agent, conversation, '');
  }
  return count + held.length;
}

function withStage({ routing, traces }: Traced, stages: Stage[]): string[] {
  return routing.recipients.flatMap(({ principal }, i) =>
    stages.includes(traces[i]?.stage ?? Stage.UNSPECIFIED) ? principal : [],
  );
}
