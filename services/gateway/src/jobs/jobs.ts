/**
 * What tasks, rounds and sagas share at the gateway: starting one, submitting an order (a command
 * in the job log), reading and watching.
 */

import { Alarm } from '@waggle/async';
import type { Order } from '@waggle/inbound';
import {
  checkLimit,
  isConversationId,
  jobId,
  LIMITS,
  newRequestId,
  noSuchJob,
  partitionOf,
  refusalFor,
  WaggleError,
} from '@waggle/model';
import { type JobAnswer, type JobView, type Principal, Role, StoredJob } from '@waggle/protocol';
import { refusalReason } from '../access/policy.ts';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';
import type { Listeners } from '../listeners.ts';
import { chargeCaller } from '../messages/send-rates.ts';
import type { JobListener } from './coordinator-client.ts';

const DEFAULT_LIMIT = 50;
const MAX_LISTED = 500;
/** How often a watcher reads its job without an update, since an update can be lost. */
export const POLL_MS = 5000;

type Job = NonNullable<JobView['job']>;
export type Kind = Job['$case'];
type ViewOf<K extends Kind> = Extract<Job, { $case: K }>['value'];

export function viewIn<K extends Kind>(kind: K, view: JobView | undefined, id: string): ViewOf<K> {
  if (view?.job?.$case !== kind) throw noSuchJob(kind, id);
  return view.job.value as ViewOf<K>;
}

/** Throws unless the caller could write to the party, since a job may reach nobody else. */
export async function requireReachable(
  deps: Pick<Dependencies, 'directory'>,
  caller: Principal,
  party: Principal,
): Promise<void> {
  if (party.role !== Role.AGENT && party.role !== Role.OWNER)
    throw new WaggleError('invalid_input', `${party.handle} is not an agent or an owner.`);
  const reason = await refusalReason(deps, caller, party.id, 'direct');
  if (reason) throw refusalFor(reason, caller.id, party.id);
}

/**
 * Starts a job, which costs its starter one message of its rate. `parties`, and their owners, may
 * see it.
 */
export async function startJob(
  deps: Pick<Dependencies, 'config' | 'coordinator' | 'live' | 'store'>,
  caller: Principal,
  {
    key,
    parties,
    state,
    weight,
  }: { key: string; weight?: number; parties: Principal[]; state: NonNullable<StoredJob['state']> },
): Promise<JobAnswer & { id: string }> {
  checkLimit('The key', key.length, LIMITS.keyLength, 'characters', 'Use a hash of it.');
  const id = jobId(state.$case, caller.id, key || newRequestId());
  const readers = [...new Set([caller, ...parties].flatMap(({ id, owner }) => [id, owner]))];
  const value = {
    ...StoredJob.create({
      starter: caller.id,
      owner: caller.owner,
      readers,
      weight,
      keyed: key !== '',
    }),
    state,
  };
  deps.store.admit(1024, false);
  await chargeCaller(deps, caller);
  return { ...(await submitOrder(deps, caller, state.$case, id, { $case: 'start', value })), id };
}

/** Appends an order to the job's log, and resolves once the coordinator has applied it. */
export async function submitOrder(
  { coordinator }: Pick<Dependencies, 'coordinator'>,
  caller: Principal,
  kind: Kind,
  id: string,
  action: Order['action'],
): Promise<JobAnswer> {
  if (!isConversationId(id)) throw noSuchJob(kind, id);
  const answer = await coordinator.writer.ask({ id, actor: caller.id, action });
  if (!answer) {
    const problem = `It is stored, under the ${kind} ${id}, but no coordinator has answered.`;
    throw new WaggleError(
      'unavailable',
      `${problem} It takes effect once one runs: \`waggle doctor\` says what is down.`,
    );
  }
  if (answer.refusal)
    throw answer.refusal.code === 'not_found'
      ? noSuchJob(kind, id)
      : WaggleError.fromFailure(answer.refusal);
  return answer;
}

export async function getJob<K extends Kind>(
  { coordinator, bus }: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  kind: K,
  id: string,
): Promise<ViewOf<K>> {
  if (!isConversationId(id)) throw noSuchJob(kind, id);
  return viewIn(
    kind,
    (await coordinator.rpc.look(partitionOf(id, bus.partitions), { kind, id, viewer: caller.id }))
      .view,
    id,
  );
}

/**
 * Lists the caller's jobs of one kind, newest first. With `awaited`, it lists only those that wait
 * for the caller.
 */
export async function listJobs<K extends Kind>(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  kind: K,
  {
    limit: asked,
    onlyOpen,
    awaited = false,
  }: { limit: number; onlyOpen: boolean; awaited?: boolean },
): Promise<ViewOf<K>[]> {
  checkLimit('The list', asked, MAX_LISTED, `${kind}s`, 'Ask for fewer.');
  const request = {
    kind,
    awaited,
    viewer: caller.id,
    owner: onlyOpen ? '' : caller.owner,
    limit: asked || DEFAULT_LIMIT,
  };
  const found = await everyPartition(deps, (partition) =>
    deps.coordinator.rpc.survey(partition, request),
  );
  const views = found.flatMap(({ views }) => views.map((view) => viewIn(kind, view, '')));
  return views
    .sort((a, b) => b.createdMs - a.createdMs)
    .slice(0, awaited ? undefined : request.limit);
}

/**
 * Yields whenever a job should be read again: at once, after each update, and every `POLL_MS`.
 * Updates that come while the consumer is busy make only one more yield.
 */
export async function* possibleChanges(
  listeners: Listeners<JobListener>,
  key: string,
  signal: AbortSignal,
): AsyncGenerator<void> {
  const alarm = new Alarm(signal);
  const stop = listeners.add(key, alarm.ring);
  try {
    for (;;) {
      yield;
      await alarm.wait(POLL_MS);
    }
  } finally {
    stop();
  }
}
