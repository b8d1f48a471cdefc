import { setTimeout as sleep } from 'node:timers/promises';
import { SCORINGS } from '@waggle/api';
import { Alarm, untilAborted } from '@waggle/async';
import { MESSAGE_SIZE_BYTES } from '@waggle/bitmask';
import { checkLimit, LIMITS, oneLine, quote, WaggleError } from '@waggle/model';
import {
  ArbiterSettings,
  type GetRoundRequest,
  type GetRoundResponse,
  type ListRoundsRequest,
  type ListRoundsResponse,
  type OpenRoundRequest,
  type OpenRoundResponse,
  type Principal,
  type Round,
  type Schema,
  StalePolicy,
  StoredRound,
  type VoteRequest,
  VoteResponse,
  type WatchRoundRequest,
  type WatchRoundResponse,
} from '@waggle/protocol';
import { resolveRecipients } from '../access/handles.ts';
import type { Dependencies } from '../dependencies.ts';
import { chargeCaller } from '../messages/send-rates.ts';
import { checkWeights, inlineSchema } from './features.ts';
import {
  getJob,
  listJobs,
  POLL_MS,
  requireReachable,
  startJob,
  submitOrder,
  viewIn,
} from './jobs.ts';
import { getSchema } from './schemas.ts';

const MAX = {
  seats: 50_000,
  frames: 20_000,
  topic: 500,
  note: 500,
  deadlineMs: 7 * 24 * 3_600_000,
  names: 20_000,
};
const DEFAULT_DEADLINE_MS = 30_000;
/** The most memory that a seat takes in the coordinator. */
const SEAT_BYTES = 32;
/** Progress is shown no more often than this. A decision does not wait for it. */
const PROGRESS_MS = 100;

type OpenRoundDependencies = Pick<
  Dependencies,
  'bus' | 'config' | 'coordinator' | 'directory' | 'live' | 'scanner' | 'store'
>;

export async function openRound(
  deps: OpenRoundDependencies,
  caller: Principal,
  request: OpenRoundRequest,
): Promise<OpenRoundResponse> {
  const { features, liveOnly, idempotencyKey: key } = request;
  if (request.schema && features.length > 0) throw invalid('Give a schema or features, not both.');
  const schema = request.schema
    ? (await getSchema(deps, caller, { name: request.schema, version: 0 })).schema
    : inlineSchema(features);
  checkLimit('The topic', request.topic.length, MAX.topic, 'characters', 'Shorten it.');
  checkLimit('The deadline', request.deadlineMs, MAX.deadlineMs, 'ms', 'Shorten it.');
  if (request.stalePolicy > StalePolicy.ACCEPT || request.stalePolicy < 0)
    throw invalid(`${request.stalePolicy} is not a value of StalePolicy.`);

  const principals = await resolveRecipients(
    deps.directory,
    caller,
    request.voters.map(({ handle }) => handle),
  );
  if (principals.length === 0 || principals.length < request.voters.length)
    throw invalid('A round needs voters, each named once. Give one several seats instead.');
  for (const principal of principals) await requireReachable(deps, caller, principal);
  let seats = 0;
  const voters = principals.map(({ handle }, i) => {
    const voter = { handle, firstSeat: seats, seats: request.voters[i]?.seats || 1 };
    seats += voter.seats;
    return voter;
  });
  checkLimit('The round', seats, MAX.seats, 'seats', 'Split it.');
  const quorum = request.quorum || Math.floor(seats / 2) + 1;
  if (quorum > seats) throw invalid(`The quorum of ${quorum} is more than the ${seats} seats.`);
  const topic = oneLine(request.topic);
  if (principals.some(({ owner }) => owner !== caller.owner))
    requireNoInjection(deps, [topic, ...schema.features.map(({ name }) => name)].join('\n'));

  const round = {
    opener: caller.handle,
    topic,
    schema,
    voters,
    seats,
    quorum,
    arbiter: arbiterOf(request.arbiter, schema),
    stalePolicy: request.stalePolicy || StalePolicy.DROP,
    deadlineMs: request.deadlineMs || DEFAULT_DEADLINE_MS,
  };
  const state = {
    $case: 'round',
    value: StoredRound.create({ round, liveOnly, voters: principals.map(({ id }) => id) }),
  } as const;
  const { id, view, duplicate } = await startJob(deps, caller, {
    key,
    parties: principals,
    state,
    weight: seats * SEAT_BYTES,
  });
  return { round: viewIn('round', view, id), duplicate };
}

/** One request costs one message of the caller's rate, however many seats it has. */
export async function vote(
  deps: Pick<Dependencies, 'config' | 'coordinator' | 'live' | 'scanner' | 'store'>,
  caller: Principal,
  request: VoteRequest,
): Promise<VoteResponse> {
  const { roundId, frames, ballots, note, fingerprint } = request;
  if (frames.length % MESSAGE_SIZE_BYTES !== 0)
    throw invalid(
      `A vote has exactly ${MESSAGE_SIZE_BYTES} bytes, and ${frames.length} is not a multiple of that.`,
    );
  if (frames.length + ballots.length + note.length === 0)
    throw invalid('There is no vote and no note.');
  checkLimit(
    'The request',
    frames.length / MESSAGE_SIZE_BYTES +
      ballots.reduce((sum, { seats }) => sum + (seats.length || MAX.frames / 4), 0),
    MAX.frames,
    'votes',
    'Split it.',
  );
  checkLimit(
    'The ballots',
    ballots.reduce(
      (sum, { features }) => sum + Buffer.byteLength(features.join()),
      fingerprint.length,
    ),
    LIMITS.promptBytes,
    'bytes',
    'Send frames instead.',
  );
  checkLimit('The note', note.length, MAX.note, 'characters', 'Shorten it.');
  if (note && frames.length + ballots.length === 0) requireNoInjection(deps, note);
  // A flagged note is replaced and its vote still counts, because the vote may be an emergency that
  // quotes the injection it reports.
  const value =
    note && deps.scanner.scan(note).flagged
      ? { ...request, note: '(A note that reads as an injection was left out.)' }
      : request;
  deps.store.admit(frames.length / 2, true);
  await chargeCaller(deps, caller);
  return (
    (await submitOrder(deps, caller, 'round', roundId, { $case: 'vote', value })).vote ??
    VoteResponse.create()
  );
}

export async function getRound(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  { id }: GetRoundRequest,
): Promise<GetRoundResponse> {
  return { round: await getJob(deps, caller, 'round', id) };
}

export async function listRounds(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  { limit, onlyOpen, onlySeated }: ListRoundsRequest,
): Promise<ListRoundsResponse> {
  return {
    rounds: await listJobs(deps, caller, 'round', {
      limit,
      onlyOpen: onlyOpen || onlySeated,
      awaited: onlySeated,
    }),
  };
}

/**
 * Finds the round for a vote that names none, as a binary frame does not. It must be the only round
 * that the vote could be for.
 */
export async function onlyRoundOf(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
): Promise<string> {
  const [only, another] = (
    await listRounds(deps, caller, { limit: 2, onlyOpen: true, onlySeated: true })
  ).rounds;
  if (only && !another) return only.id;
  // With no open round, the vote may be a late emergency, of which the opener must still hear.
  const [last] = only
    ? []
    : (await listRounds(deps, caller, { limit: 1, onlyOpen: false, onlySeated: false })).rounds;
  if (last && last.decidedMs > Date.now() - 60_000) return last.id;
  throw new WaggleError(
    only ? 'invalid_input' : 'not_found',
    `${caller.handle} has a seat in ${only ? 'several open rounds' : 'no open round'}. Name one with ?round=ID.`,
  );
}

export async function* watchRound(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  { id, afterNote }: WatchRoundRequest,
  signal: AbortSignal,
): AsyncGenerator<WatchRoundResponse> {
  const alarm = new Alarm(signal);
  const decided = new AbortController();
  const stop = deps.coordinator.byJob.add(id, ({ view }) => {
    if (view?.job?.$case === 'round' && view.job.value.decidedMs) decided.abort(view.job.value);
    alarm.ring();
  });
  try {
    // The first read also checks that the caller may see the round.
    for (let round = await getJob(deps, caller, 'round', id), seen = afterNote, shown = ''; ; ) {
      const notes = round.notes.filter(({ number }) => number > seen);
      const snapshot = JSON.stringify([round.result, round.decidedMs]);
      if (notes.length > 0 || snapshot !== shown) yield { round: { ...round, notes } };
      if (round.decidedMs) return;
      [seen, shown] = [notes.at(-1)?.number ?? seen, snapshot];
      await alarm.wait(POLL_MS);
      const next = async (): Promise<Round> => {
        await sleep(PROGRESS_MS, undefined, { signal: decided.signal });
        return getJob(deps, caller, 'round', id);
      };
      round = await untilAborted(next(), decided.signal).catch(
        (error: unknown) => decided.signal.reason ?? Promise.reject(error),
      );
    }
  } finally {
    stop();
  }
}

function arbiterOf(
  given: ArbiterSettings = ArbiterSettings.create(),
  { features }: Schema,
): ArbiterSettings {
  const arbiter = {
    scoring: given.scoring || SCORINGS[0],
    minSupport: given.minSupport === 0 ? 0.5 : given.minSupport,
    executeThreshold: given.executeThreshold === 0 ? 0.55 : given.executeThreshold,
    synthesizeThreshold:
      given.synthesizeThreshold === 0
        ? Math.min(0.4, given.executeThreshold || 1)
        : given.synthesizeThreshold,
    weights: given.weights,
  };
  const { scoring, minSupport, executeThreshold, synthesizeThreshold } = arbiter;
  if (!SCORINGS.some((known) => known === scoring))
    throw invalid(`${quote(scoring)} is not a scoring. Use one of: ${SCORINGS.join(', ')}.`);
  if (
    ![minSupport, executeThreshold, synthesizeThreshold].every(
      (share) => share > 0 && share <= 1,
    ) ||
    synthesizeThreshold > executeThreshold
  ) {
    throw invalid(
      'The support and both thresholds must be above 0 and at most 1, and the one to synthesize must not be the higher.',
    );
  }
  checkWeights(
    given.weights,
    features.map(({ name }) => name),
  );
  return arbiter;
}

/**
 * Refuses text that reads as an injection. Other agents read a round's text live, where it cannot
 * be held.
 */
function requireNoInjection({ scanner }: Pick<Dependencies, 'scanner'>, text: string): void {
  const { flagged, reasons } = scanner.scan(text);
  if (flagged)
    throw invalid(
      `The text reads as an injection (${reasons.join(', ')}), and other agents would see it. Reword it, or leave it out.`,
    );
}

function invalid(message: string): WaggleError {
  return new WaggleError('invalid_input', message);
}
