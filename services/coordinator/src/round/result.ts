/** Computes a round's decision from its votes, with the reason for it. */
import {
  Arbiter,
  type ArbiterConfig,
  type ConsensusResult,
  createFinancialArbiter,
  createRoboticArbiter,
  FIRST_EMERGENCY_BIT,
  scoreConsensus,
  setBit,
  VETOED,
} from '@waggle/bitmask';
import {
  ArbiterSettings,
  Decision,
  type Emergency,
  type Round,
  type RoundResult,
  type Seats,
  type Voter,
} from '@waggle/protocol';
import type { BallotBox } from './ballot-box.ts';

const MAX_LISTED = { emergencies: 100, seats: 20 };

const ARBITERS: Record<string, (config: ArbiterConfig) => Arbiter> = {
  original: (config) => new Arbiter(config),
  financial: createFinancialArbiter,
  robotic: createRoboticArbiter,
};

export function resultOf(round: Round, box: BallotBox, demand: Map<string, number>): RoundResult {
  const { quorum, seats, schema, arbiter = ArbiterSettings.create() } = round;
  const voted = box.tally.voters;
  const scored = score(round, arbiter, box);
  const emergencies =
    scored.hasEmergency || box.staleEmergencies.size > 0 ? emergenciesOf(round, box) : [];
  const [first] = emergencies;
  const { decision, finalScore } = scored;
  const comparison =
    decision === 'EXECUTE'
      ? `reaches ${arbiter.executeThreshold}`
      : `is under ${decision === 'REJECT' ? arbiter.synthesizeThreshold : arbiter.executeThreshold}`;
  const reason = first
    ? `${first.voter} raised ${first.features.join(' and ')}, which vetoes it.`
    : voted < quorum
      ? `${voted} of ${seats} seats voted, short of the quorum of ${quorum}.`
      : `Its score of ${Number(finalScore.toFixed(3))} ${comparison}.`;
  const { rawScore, confidenceScore } = first ? VETOED : scored;
  const waiting = (schema?.features ?? [])
    .filter(({ bit }) => bit < 0)
    .map((feature) => ({
      ...feature,
      // `demand` counts repeated votes too, so it is capped to stop one seat from steering a prune.
      votes: Math.min(demand.get(feature.name) ?? 0, voted),
      support: 0,
      counted: false,
    }));
  return {
    decision: first || voted < quorum ? Decision.REJECT : Decision[decision],
    reason,
    voted,
    rawScore,
    confidenceScore,
    finalScore: first ? 0 : finalScore,
    features: [...scored.features, ...waiting],
    emergencies,
    absent:
      voted === seats
        ? []
        : seatsBy(
            round,
            Array.from({ length: seats }, (_, seat) => seat).filter((seat) => !box.tally.has(seat)),
          ),
    late: seatsBy(round, box.late),
    stale: seatsBy(round, box.stale),
  };
}

export function seatsBy({ voters }: Round, seats: Iterable<number>): Seats[] {
  const groups = new Map<string, Seats>();
  for (const seat of [...seats].sort((a, b) => a - b)) {
    const voter = holderOf(voters, seat);
    const group = groups.get(voter) ?? { voter, count: 0, seats: [] };
    if (group.count++ < MAX_LISTED.seats) group.seats.push(seat);
    groups.set(voter, group);
  }
  return [...groups.values()];
}

/** Names the emergencies that are set in `bits`, the top eight bits of a vote's mask. */
export function emergencyNames({ schema }: Round, bits: number): string[] {
  const set = Array.from({ length: 8 }, (_, i) => FIRST_EMERGENCY_BIT + i).filter(
    (_, i) => bits & (1 << i),
  );
  return set.map(
    (bit) =>
      schema?.features.find((feature) => feature.bit === bit)?.name ?? `emergency bit ${bit}`,
  );
}

function score(
  { schema }: Round,
  settings: ArbiterSettings,
  { tally }: BallotBox,
): ConsensusResult {
  const mapped = (schema?.features ?? []).filter(({ bit }) => bit >= 0);
  const counts = tally.counts();
  const weights = new Map(
    mapped.map(({ name, weight }) => [name, settings.weights.get(name) ?? weight]),
  );
  const consensus = scoreConsensus(
    { counts, voters: tally.voters },
    mapped.map(({ name, bit }) => [name, bit]),
    { ...settings, weights },
  );
  const arbiter = ARBITERS[settings.scoring]?.({
    executeThreshold: settings.executeThreshold,
    synthesizeThreshold: settings.synthesizeThreshold,
  });
  if (!arbiter) return consensus;

  // A preset's weights are by bit position. A weight that has been set by name overrides them.
  for (const { name, bit, weight } of mapped)
    if (settings.weights.has(name) || weight !== 1)
      arbiter.setWeight(bit, weights.get(name) ?? weight);
  const confidence = new Map(
    [...counts.entries()].flatMap(([bit, votes]) =>
      votes > 0 ? [[bit, votes / tally.voters] as const] : [],
    ),
  );
  const features = consensus.features.map((feature) => ({
    ...feature,
    weight: arbiter.weightOf(feature.bit),
    counted: feature.votes > 0,
  }));
  return { ...arbiter.score([...confidence.keys()].reduce(setBit, 0n), confidence), features };
}

function emergenciesOf(round: Round, { tally, staleEmergencies }: BallotBox): Emergency[] {
  const bySeat = new Map(staleEmergencies);
  tally.forEach((seat, _, high) => {
    const bits = high >>> (FIRST_EMERGENCY_BIT - 32);
    if (bits) bySeat.set(seat, bits | (bySeat.get(seat) ?? 0));
  });
  return [...bySeat]
    .sort(([a], [b]) => a - b)
    .slice(0, MAX_LISTED.emergencies)
    .map(([seat, bits]) => ({
      voter: holderOf(round.voters, seat),
      seat,
      features: emergencyNames(round, bits),
    }));
}

function holderOf(voters: Voter[], seat: number): string {
  let [low, high] = [0, voters.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >>> 1;
    if ((voters[middle]?.firstSeat ?? 0) <= seat) low = middle;
    else high = middle - 1;
  }
  return voters[low]?.handle ?? '';
}
