/** Rounds and schemas as the command line, REST and the SDK show them. */

import { decisionName, parseDuration, quote, stalePolicyName, WaggleError } from '@waggle/model';
import {
  type ArbiterSettings,
  Decision,
  type Emergency,
  type FeatureResult,
  type OpenRoundRequest,
  type Round,
  RoundResult,
  Schema,
  type Seats,
  StalePolicy,
  type Voter,
} from '@waggle/protocol';

export const SCORINGS = ['consensus', 'original', 'financial', 'robotic'] as const;
export const STALE_POLICIES = ['drop', 'warn', 'accept'] as const;
export const DECISIONS = ['EXECUTE', 'SYNTHESIZE', 'REJECT'] as const;

/** `SchemaManager.importSchema` takes it as it is. */
export interface ApiSchema {
  name: string;
  version: number;
  fingerprint: string;
  entries: [name: string, bit: number][];
  emergencyPrefix: string;
  emergencyFeatures: string[];
  weights: Record<string, number>;
  /** Features with no bit. Votes for them by name count towards the next prune. */
  waiting: string[];
}

export interface ApiRound {
  id: string;
  opener: string;
  topic: string;
  state: 'open' | 'decided';
  /** Null while it is open. */
  decision: (typeof DECISIONS)[number] | null;
  /** The result as the votes stand now. */
  leaning: (typeof DECISIONS)[number];
  reason: string;
  score: number;
  rawScore: number;
  confidenceScore: number;
  seats: number;
  voted: number;
  quorum: number;
  features: FeatureResult[];
  emergencies: Emergency[];
  absent: Seats[];
  late: Seats[];
  stale: Seats[];
  voters: Voter[];
  notes: { number: number; voter: string; text: string; at: string }[];
  schema: ApiSchema;
  scoring: string;
  minSupport: number;
  stalePolicy: string;
  created: string;
  deadline: string;
  decided: string | null;
}

export interface NewRound {
  topic?: string | undefined;
  /** The name of a stored schema, or else `features`. */
  schema?: string | undefined;
  features?: string[] | undefined;
  /** A voter given as a bare handle has one seat. */
  voters: (string | { handle: string; seats: number })[];
  /** How many seats must vote. The default is more than half. */
  quorum?: number | undefined;
  /** Milliseconds, or a duration such as `5s`. The default is 30 s. */
  deadline?: number | string | undefined;
  arbiter?:
    | (Partial<Omit<ArbiterSettings, 'weights' | 'scoring'>> & {
        scoring?: (typeof SCORINGS)[number];
        weights?: Record<string, number>;
      })
    | undefined;
  /** The default is `drop`. */
  stalePolicy?: (typeof STALE_POLICIES)[number] | undefined;
  /** Tells only the voters that are connected, and sends them no message. */
  liveOnly?: boolean | undefined;
}

export function openRoundRequest({
  voters,
  deadline,
  arbiter = {},
  stalePolicy = 'drop',
  ...rest
}: NewRound): Partial<OpenRoundRequest> {
  const deadlineMs = typeof deadline === 'string' ? parseDuration(deadline) : deadline;
  if (deadline !== undefined && !(deadlineMs && deadlineMs >>> 0 === deadlineMs)) {
    throw new WaggleError(
      'invalid_input',
      `The deadline ${quote(String(deadline))} is not a duration such as 500ms or 30s, of up to a week.`,
    );
  }
  if (!STALE_POLICIES.includes(stalePolicy))
    throw new WaggleError(
      'invalid_input',
      `stalePolicy must be one of ${STALE_POLICIES.join(', ')}.`,
    );
  const seated = voters.map((voter) => ({
    ...(typeof voter === 'string' ? { handle: voter, seats: 1 } : voter),
    firstSeat: 0,
  }));
  if (
    ![rest.quorum ?? 1, ...seated.map(({ seats }) => seats)].every(
      (count) => count > 0 && count >>> 0 === count,
    )
  ) {
    throw new WaggleError('invalid_input', 'Seats and the quorum must be whole numbers above 0.');
  }
  if ([arbiter.minSupport, arbiter.executeThreshold, arbiter.synthesizeThreshold].includes(0))
    throw new WaggleError('invalid_input', 'The support and both thresholds must be above 0.');
  const {
    scoring = '',
    minSupport = 0,
    executeThreshold = 0,
    synthesizeThreshold = 0,
    weights = {},
  } = arbiter;
  return {
    ...rest,
    voters: seated,
    deadlineMs,
    arbiter: {
      scoring,
      minSupport,
      executeThreshold,
      synthesizeThreshold,
      weights: new Map(Object.entries(weights)),
    },
    stalePolicy: StalePolicy[stalePolicy.toUpperCase() as keyof typeof StalePolicy],
  };
}

export function apiSchema(
  { name, version, fingerprint, features }: Schema = Schema.create(),
): ApiSchema {
  return {
    name,
    version,
    fingerprint,
    entries: features.filter(({ bit }) => bit >= 0).map(({ name, bit }) => [name, bit]),
    emergencyPrefix: 'EMERGENCY_',
    emergencyFeatures: [],
    weights: Object.fromEntries(features.map(({ name, weight }) => [name, weight])),
    waiting: features.filter(({ bit }) => bit < 0).map(({ name }) => name),
  };
}

export function apiRound(round: Round): ApiRound {
  const { id, opener, topic, seats, quorum, voters, arbiter, decidedMs } = round;
  const { decision, finalScore, ...result } = round.result ?? RoundResult.create();
  const leaning = decisionName(decision || Decision.REJECT).toUpperCase() as ApiRound['leaning'];
  const iso = (ms: number): string => new Date(ms).toISOString();
  return {
    id,
    opener,
    topic,
    state: decidedMs ? 'decided' : 'open',
    decision: decidedMs ? leaning : null,
    leaning,
    score: finalScore,
    seats,
    quorum,
    ...result,
    voters,
    notes: round.notes.map(({ atMs, ...note }) => ({ ...note, at: iso(atMs) })),
    schema: apiSchema(round.schema),
    scoring: arbiter?.scoring ?? '',
    minSupport: arbiter?.minSupport ?? 0,
    stalePolicy: stalePolicyName(round.stalePolicy),
    created: iso(round.createdMs),
    deadline: iso(round.deadlineMs),
    decided: decidedMs ? iso(decidedMs) : null,
  };
}
