/**
 * The state machine of a voting round.
 *
 * A round closes at the vote that fills its last seat, or at the first order that the broker stored
 * after its deadline. Its decision never changes after that, though for a while it still records
 * late votes.
 */
import { FIRST_EMERGENCY_BIT } from '@waggle/bitmask';
import { noSuchJob, WaggleError } from '@waggle/model';
import {
  type JobAnswer,
  type JobView,
  type Round,
  RoundResult,
  StalePolicy,
  type StoredJob,
  type StoredRound,
  type VoteRequest,
  VoteResponse,
} from '@waggle/protocol';
import type { Action, Job, OrderContext } from '../job.ts';
import { BallotBox } from './ballot-box.ts';
import { inviteVoters, postDecision, warnOfLateEmergency } from './messages.ts';
import { readVotes } from './read-votes.ts';
import { resultOf, seatsBy } from './result.ts';

const LATE_VOTE_WINDOW_MS = 10_000;
const KEPT_NOTES = 200;
const EMERGENCY_SHIFT = FIRST_EMERGENCY_BIT - 32;

export class RoundJob implements Job {
  readonly kind = 'round';
  private readonly box: BallotBox;

  constructor(
    readonly stored: StoredJob,
    private readonly state: StoredRound,
    private readonly round: Round,
  ) {
    this.box = new BallotBox(state);
  }

  get isOver(): boolean {
    return this.state.over;
  }

  get dueMs(): number {
    const { decidedMs, deadlineMs } = this.round;
    return decidedMs ? decidedMs + LATE_VOTE_WINDOW_MS : deadlineMs + 1;
  }

  begin(context: OrderContext): void {
    const { round, state, stored } = this;
    // The start order gives `deadlineMs` as a duration, which becomes a point in time here.
    Object.assign(round, {
      id: stored.id,
      createdMs: context.atMs,
      deadlineMs: context.atMs + round.deadlineMs,
    });
    context.publishUpdate({
      awaited: state.voters,
      view: { job: { $case: 'round', value: round } },
    });
    if (!state.liveOnly) inviteVoters(stored, round, state.voters, context);
  }

  apply(action: Action, actor: string, context: OrderContext): Partial<JobAnswer> {
    const { round, state } = this;
    if (action.$case !== 'vote' && action.$case !== 'tick') throw noSuchJob('round', round.id);
    if (round.decidedMs && context.atMs >= this.dueMs) state.over = true;
    const isLate = round.decidedMs > 0 || context.atMs > round.deadlineMs;
    try {
      return action.$case === 'vote'
        ? { vote: this.vote(action.value, actor, isLate, context) }
        : {};
    } finally {
      if (!round.decidedMs && (isLate || this.box.tally.voters === round.seats))
        this.decide(context);
    }
  }

  view(detail: 'brief' | 'full'): JobView {
    const { round } = this;
    const result = round.result
      ? { ...round.result, late: seatsBy(round, this.box.late) }
      : resultOf(round, this.box, this.state.demand);
    if (detail === 'full') return { job: { $case: 'round', value: { ...round, result } } };
    const { decision, voted, finalScore, rawScore, confidenceScore } = result;
    const brief = {
      topic: round.topic.slice(0, 100),
      schema: round.schema && { ...round.schema, features: [] },
      voters: [],
      notes: [],
      arbiter: undefined,
    };
    return {
      job: {
        $case: 'round',
        value: {
          ...round,
          ...brief,
          result: RoundResult.create({ decision, voted, finalScore, rawScore, confidenceScore }),
        },
      },
    };
  }

  awaits(principal: string): boolean {
    return !this.round.decidedMs && this.state.voters.includes(principal);
  }

  toStored(): StoredJob {
    this.box.saveTo(this.state);
    return this.stored;
  }

  private vote(
    request: VoteRequest,
    actor: string,
    isLate: boolean,
    context: OrderContext,
  ): VoteResponse {
    const { round, state, box } = this;
    const voter = round.voters[state.voters.indexOf(actor)];
    if (!voter)
      throw new WaggleError(
        'forbidden',
        `You hold no seat in round ${round.id}. Vote with the key of one of its voters.`,
      );
    const { forEach, waiting } = readVotes(round, voter, request);
    const receipt = VoteResponse.create();
    let lateEmergency = 0;
    forEach((seat, low, high, isStale) => {
      const emergency = high >>> EMERGENCY_SHIFT;
      const isDropped = isStale && round.stalePolicy === StalePolicy.DROP;
      if (isLate) {
        // A repeat of a counted vote, as after a broken connection, is not reported as late.
        if (!isDropped && box.tally.has(seat, low, high)) receipt.counted++;
        else {
          receipt.late++;
          lateEmergency |= emergency;
          if (!state.over) box.late.add(seat);
        }
        return;
      }
      if (isStale && round.stalePolicy !== StalePolicy.ACCEPT) receipt.stale++;
      if (isStale) box.stale.add(seat);
      else if (box.stale.size > 0) box.stale.delete(seat);
      if (isDropped) box.keepEmergency(seat, emergency);
      else {
        box.count(seat, low, high);
        receipt.counted++;
      }
    });

    if (receipt.stale > 0) receipt.schema = round.schema;
    if (lateEmergency)
      warnOfLateEmergency(this.stored, round, voter.handle, lateEmergency, context);
    if (!isLate) {
      for (const [name, votes] of waiting)
        state.demand.set(name, (state.demand.get(name) ?? 0) + votes);
      if (request.note) this.note(voter.handle, request.note, context);
      context.publishUpdate({});
    }
    return receipt;
  }

  private note(voter: string, text: string, { atMs }: OrderContext): void {
    const { notes } = this.round;
    if (notes.push({ number: (notes.at(-1)?.number ?? 0) + 1, voter, text, atMs }) > KEPT_NOTES)
      notes.shift();
  }

  private decide(context: OrderContext): void {
    const { round, state, stored } = this;
    round.decidedMs = context.atMs;
    round.result = resultOf(round, this.box, state.demand);
    state.over = round.result.absent.length === 0;
    context.publishUpdate({
      // The opener is waiting for the decision, so it is told first.
      awaited: [...new Set([stored.starter, ...state.voters])],
      view: this.view('full'),
    });
    postDecision(stored, round, context);
  }
}
