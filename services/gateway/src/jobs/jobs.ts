/** What tasks, rounds and sagas share at the gateway: starting, ordering, reading and watching. */

import { Alarm } from '@waggle/async';
import { type Bus, type RpcClient, rpcClient, subscribe, UPDATES_SUBJECT } from '@waggle/bus';
import { JobWriter, type Order } from '@waggle/inbound';
import {
  checkLimit,
  handleOf,
  isConversationId,
  jobId,
  LIMITS,
  newRequestId,
  noSuchJob,
  partitionOf,
  refusalFor,
  WaggleError,
} from '@waggle/model';
import {
  Broadcast,
  CoordinatorServiceDefinition,
  type JobAnswer,
  type JobUpdate,
  JobUpdates,
  type JobView,
  type Principal,
  Role,
  type Round,
  StoredJob,
} from '@waggle/protocol';
import { groundAgainst } from '../access/policy.ts';
import { everyPartition, type Gateway } from '../dependencies.ts';
import type { EventBoard } from '../event-broadcaster.ts';
import { Listeners } from '../listeners.ts';
import { charge } from '../messages/send-rates.ts';

const USUAL_LIMIT = 50;
const MOST_LISTED = 500;
/** An update can be lost. */
export const LOOK_AGAIN_MS = 5000;

type Job = NonNullable<JobView['job']>;
export type Kind = Job['$case'];
type ViewOf<K extends Kind> = Extract<Job, { $case: K }>['value'];
type Listener = (update: JobUpdate) => void;

export class JobDesk {
  readonly writer: JobWriter;
  readonly coordinator: RpcClient<CoordinatorServiceDefinition>;
  readonly byJob = new Listeners<Listener>();
  readonly byAwaited = new Listeners<Listener>();
  private readonly unsubscribe: () => void;

  constructor(bus: Bus, events: EventBoard) {
    this.writer = new JobWriter(bus, { asks: true });
    this.coordinator = rpcClient(bus, CoordinatorServiceDefinition);
    this.unsubscribe = subscribe(bus, UPDATES_SUBJECT, JobUpdates, ({ updates }) => {
      for (const update of updates) {
        if (update.view?.job?.$case === 'round')
          tellVoters(events, update.view.job.value, update.awaited);
        for (const listeners of [
          this.byJob.of(update.id),
          ...update.awaited.map((one) => this.byAwaited.of(one)),
        ]) {
          for (const listener of listeners ?? []) listener(update);
        }
      }
    });
  }

  stop(): Promise<void> {
    this.unsubscribe();
    return this.writer.stop();
  }
}

export function viewIn<K extends Kind>(kind: K, view: JobView | undefined, id: string): ViewOf<K> {
  if (view?.job?.$case !== kind) throw noSuchJob(kind, id);
  return view.job.value as ViewOf<K>;
}

/** A job reaches only those whom its starter could write to. */
export async function requireReachable(
  gateway: Gateway,
  caller: Principal,
  party: Principal,
): Promise<void> {
  if (party.role !== Role.AGENT && party.role !== Role.OWNER)
    throw new WaggleError('invalid_input', `${party.handle} is not an agent or an owner.`);
  const ground = await groundAgainst(gateway, caller, party.id, 'direct');
  if (ground) throw refusalFor(ground, caller.id, party.id);
}

/** It costs its starter one message of its rate. `parties`, and their owners, may see it. */
export async function startJob(
  gateway: Gateway,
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
  gateway.store.admit(1024, false);
  await charge(gateway, caller);
  return { ...(await order(gateway, caller, state.$case, id, { $case: 'start', value })), id };
}

/** Resolves once the coordinator has applied it. */
export async function order(
  { jobs }: Gateway,
  caller: Principal,
  kind: Kind,
  id: string,
  action: Order['action'],
): Promise<JobAnswer> {
  if (!isConversationId(id)) throw noSuchJob(kind, id);
  const answer = await jobs.writer.ask({ id, actor: caller.id, action });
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

export async function look<K extends Kind>(
  { jobs, bus }: Gateway,
  caller: Principal,
  kind: K,
  id: string,
): Promise<ViewOf<K>> {
  if (!isConversationId(id)) throw noSuchJob(kind, id);
  return viewIn(
    kind,
    (await jobs.coordinator.look(partitionOf(id, bus.partitions), { kind, id, viewer: caller.id }))
      .view,
    id,
  );
}

/** The newest first. */
export async function survey<K extends Kind>(
  gateway: Gateway,
  caller: Principal,
  kind: K,
  {
    limit: asked,
    onlyOpen,
    awaited = false,
  }: { limit: number; onlyOpen: boolean; awaited?: boolean },
): Promise<ViewOf<K>[]> {
  checkLimit('The list', asked, MOST_LISTED, `${kind}s`, 'Ask for fewer.');
  const request = {
    kind,
    awaited,
    viewer: caller.id,
    owner: onlyOpen ? '' : caller.owner,
    limit: asked || USUAL_LIMIT,
  };
  const found = await everyPartition(gateway, (partition) =>
    gateway.jobs.coordinator.survey(partition, request),
  );
  const views = found.flatMap(({ views }) => views.map((view) => viewIn(kind, view, '')));
  return views
    .sort((a, b) => b.createdMs - a.createdMs)
    .slice(0, awaited ? undefined : request.limit);
}

/** Yields at once, whenever there may be news, and now and then. Updates that come meanwhile make one more. */
export async function* wakeUps(
  listeners: Listeners<Listener>,
  key: string,
  signal: AbortSignal,
): AsyncGenerator<void> {
  const alarm = new Alarm(signal);
  const stop = listeners.add(key, alarm.ring);
  try {
    for (;;) {
      yield;
      await alarm.wait(LOOK_AGAIN_MS);
    }
  } finally {
    stop();
  }
}

/** Each is told only of its own seats, or a thousand voters would be sent a million. */
function tellVoters(events: EventBoard, round: Round, principals: string[]): void {
  const voters = new Map(round.voters.map((voter) => [voter.handle, [voter]]));
  for (const principal of principals)
    for (const listener of events.byPrincipal.of(principal) ?? []) {
      const value = { ...round, voters: voters.get(handleOf(principal)) ?? [] };
      listener({
        ...Broadcast.create(),
        event: { conversationId: '', what: { $case: 'round', value } },
      });
    }
}
