/**
 * What each agent is doing in a conversation right now. It lives in Redis, and expires by itself.
 */

import { setTimeout as sleep } from 'node:timers/promises';
import { Alarm } from '@waggle/async';
import { hasBlocked } from '@waggle/directory';
import { handleOf, leaseOf, WaggleError } from '@waggle/model';
import {
  Activity,
  ActivityState,
  encode,
  type Principal,
  type SetActivityRequest,
  type SetActivityResponse,
  type WatchConversationRequest,
  type WatchConversationResponse,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { requireMember, requireMemberOrOwner } from './membership.ts';

const EXPIRY_MS = 15_000;
const WAITING_MS = 24 * 3_600_000;
/** A longer preview is cut to its end, which is the part that changes. */
const TEXT_LENGTH = 16_000;
const REFRESH_MS = 1000;
const QUIET_MS = 30;

const keyOf = (conversation: string, agent: string): string => `activity:${conversation}:${agent}`;

export async function setActivity(
  deps: Pick<Dependencies, 'bus' | 'dispatch' | 'events' | 'live'>,
  caller: Principal,
  request: SetActivityRequest,
): Promise<SetActivityResponse> {
  const { conversationId, activity = Activity.create() } = request;
  if (activity.state > ActivityState.WAITING_INPUT)
    throw new WaggleError('invalid_input', `${activity.state} is not a state.`);
  await requireMember(deps, caller.id, conversationId);
  if (activity.state === ActivityState.UNSPECIFIED)
    await clearActivity(deps, caller.id, conversationId, activity.turnId);
  else await showActivity(deps, caller.id, conversationId, activity);
  return {};
}

/**
 * Stores an agent's activity and tells its watchers. The caller has checked that it is a member.
 */
export async function showActivity(
  { live, events }: Pick<Dependencies, 'events' | 'live'>,
  agent: string,
  conversation: string,
  { state, text, turnId }: Omit<Activity, 'agent'>,
): Promise<void> {
  const activity = {
    agent: handleOf(agent),
    state,
    text: text.slice(-TEXT_LENGTH),
    turnId: turnId.slice(0, 200),
  };
  const ttlMs = state === ActivityState.WAITING_INPUT ? WAITING_MS : EXPIRY_MS;
  await live.put(keyOf(conversation, agent), encode(Activity, activity), ttlMs);
  events.conversationChanged(conversation);
}

/**
 * Clears an agent's activity. With a `turnId` it clears only what that turn showed, and keeps a
 * wait for input.
 */
export async function clearActivity(
  { live, events }: Pick<Dependencies, 'events' | 'live'>,
  agent: string,
  conversation: string,
  turnId: string,
): Promise<void> {
  const stored = await live.get(keyOf(conversation, agent));
  const shown = stored && Activity.decode(stored);
  if (!shown) return;
  if (
    turnId &&
    (shown.state === ActivityState.WAITING_INPUT ||
      (shown.turnId && leaseOf(shown.turnId) !== leaseOf(turnId)))
  )
    return;
  await live.put(keyOf(conversation, agent), undefined, 0);
  events.conversationChanged(conversation);
}

export async function activityIn(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'dispatch' | 'live' | 'scanner'>,
  caller: Principal,
  id: string,
): Promise<WatchConversationResponse> {
  const { members, lastOrdinal } = (await requireMemberOrOwner(deps, caller, id)).conversation;
  const { directory, live, scanner } = deps;
  const unblocked = members.filter((member) => !hasBlocked(directory, caller.id, member));
  const stored = await Promise.all(unblocked.map((member) => live.get(keyOf(id, member))));
  const all = stored.flatMap((bytes) => (bytes ? Activity.decode(bytes) : []));
  // A preview cannot be held for review, so a risky one from another owner's agent is shown without
  // its text.
  const isRisky = ({ agent, text, turnId }: Activity): boolean =>
    directory.ownerOf(agent) !== caller.owner && scanner.scan(`${text}\n${turnId}`).flagged;
  const activities = all
    .slice(0, 50)
    .map((one) => (isRisky(one) ? { ...one, text: '', turnId: '' } : one));
  return { activities, version: lastOrdinal };
}

type WatchConversationDependencies = Pick<
  Dependencies,
  'bus' | 'directory' | 'dispatch' | 'events' | 'live' | 'notices' | 'scanner'
>;

export async function* watchConversation(
  deps: WatchConversationDependencies,
  caller: Principal,
  { id }: WatchConversationRequest,
  signal: AbortSignal,
): AsyncGenerator<WatchConversationResponse> {
  const alarm = new Alarm(signal);
  const stops = [
    deps.events.byConversation.add(id, alarm.ring),
    deps.notices.listen(caller.id, (_, { arrived }) => arrived && alarm.ring()),
  ];
  try {
    for (let last = ''; ; await alarm.wait(REFRESH_MS)) {
      const now = await activityIn(deps, caller, id);
      if (JSON.stringify(now) !== last) yield now;
      last = JSON.stringify(now);
      await sleep(QUIET_MS);
    }
  } finally {
    for (const stop of stops) stop();
  }
}
