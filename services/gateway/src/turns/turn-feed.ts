import { checkLimit, WaggleError } from '@waggle/model';
import {
  type Claim,
  type ContextOptions,
  Priority,
  type Readiness,
  type TurnOptions,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import type { ClaimedTurn } from './turn-exchange.ts';
import { MAX_LEASE_MS, releaseTurns } from './update-turns.ts';

const MAX_CREDITS = 10_000;
const MAX_PREFETCH = 1000;
const PREFETCH_MS = 100;
const DEFAULT_MESSAGES = 32;
const MAX_MESSAGES = 100;
/**
 * A turn that arrives with less of its lease left could not be renewed in time, and is given back.
 */
const SHORTEST_LEASE_MS = 750;

export type TurnFeedDependencies = Pick<Dependencies, 'bus' | 'exchange' | 'notices' | 'presence'>;

export interface TurnSink {
  deliver(turns: ClaimedTurn[]): void;
  /** While true, nothing is claimed. Call `pump` when it clears. */
  isCongested(): boolean;
}

/** What a partition last said is waiting for the agent, and whether a claim to it is in flight. */
interface PartitionState extends Readiness {
  readonly partition: number;
  claiming: boolean;
  debounce?: NodeJS.Timeout;
}

/**
 * Claims turns for one connection. A credit is the agent's room for one more turn. The feed spends
 * one on each claim, so nothing is ever leased that the agent has no room for, and an idle replica
 * can take what a busy one cannot. An agent that is getting through turns very quickly may allow a
 * short overdraft, its prefetch.
 *
 * Delivery's notices say which partitions have work. Claims go through `TurnExchange`, at most one
 * at a time to each partition, and a credit that wins no turn is returned.
 */
export class TurnFeed {
  private credits = 0;
  private prefetch = { turns: 0, untilMs: 0 };
  private readonly partitions: PartitionState[];
  /**
   * Where the search for a partition starts, so that those of one priority are served in rotation.
   */
  private rotation = 0;
  private closed = false;
  private readonly claimOptions: Omit<Claim, 'id' | 'turns'>;
  private readonly cleanUps: (() => void)[];

  constructor(
    private readonly deps: TurnFeedDependencies,
    agent: string,
    options: TurnOptions | undefined,
    private readonly sink: TurnSink,
  ) {
    this.claimOptions = {
      agent,
      conversation: '',
      context: undefined,

      ...checkOptions(options),
    };
    this.partitions = Array.from({ length: deps.bus.partitions }, (_, partition) => ({
      partition,
      turns: 0,
      priority: Priority.UNSPECIFIED,
      claiming: false,
    }));
    this.cleanUps = [
      deps.presence.enter(agent),
      deps.notices.listen(agent, (partition, { readiness }) => {
        const state = this.partitions[partition];
        if (!state || !readiness) return;
        state.turns = readiness.turns;
        state.priority = readiness.priority;
        this.pump();
      }),
    ];
    void this.askWhatIsWaiting();
  }

  /** Asks for delivery's part of the context with every later turn. */
  requestContexts(options: ContextOptions): void {
    this.claimOptions.context = options;
  }

  addCredits(credits: number, prefetch = 0): void {
    if (prefetch > 0)
      this.prefetch = {
        turns: Math.min(prefetch, MAX_PREFETCH),
        untilMs: performance.now() + PREFETCH_MS,
      };
    this.credits = Math.min(MAX_CREDITS, this.credits + credits);
    this.pump();
  }

  /** Claims for as long as there are credits, waiting turns and room in the sink. */
  pump(): void {
    while (this.available() > 0) {
      const state = this.nextPartition();
      if (!state) return;
      const turns = Math.min(this.available(), state.turns);
      this.credits -= turns;
      void this.claim(state, turns).then(() => this.pump());
    }
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    for (const cleanUp of this.cleanUps) cleanUp();
  }

  /**
   * Asks each partition what is waiting, with a claim for no turns, so that the first real claim
   * can go by priority.
   */
  private async askWhatIsWaiting(): Promise<void> {
    await Promise.all(this.partitions.map((state) => this.claim(state, 0)));
    this.pump();
  }

  /** How many more turns may be claimed now. */
  private available(): number {
    const { prefetch } = this;
    if (prefetch.turns > 0 && performance.now() > prefetch.untilMs) prefetch.turns = 0;
    return this.closed || this.sink.isCongested() ? 0 : Math.max(0, this.credits + prefetch.turns);
  }

  private askAgain(state: PartitionState, readiness: Readiness, waitMs: number): void {
    clearTimeout(state.debounce);
    state.debounce = setTimeout(() => {
      Object.assign(state, readiness);
      this.pump();
    }, waitMs).unref();
  }

  private nextPartition(): PartitionState | undefined {
    let best: PartitionState | undefined;
    for (let i = 0; i < this.partitions.length; i++) {
      const state = this.partitions[(this.rotation + i) % this.partitions.length];
      if (state?.turns && !state.claiming && state.priority > (best?.priority ?? -1)) best = state;
    }
    if (best) this.rotation = best.partition + 1;
    return best;
  }

  private async claim(state: PartitionState, wanted: number): Promise<void> {
    const { deps } = this;
    state.claiming = true;
    state.turns = 0;
    let unspent = wanted;
    // Turns that became ready while the claim waited for its batch are claimed with it.
    const topUp = (): number => {
      if (wanted === 0) return 0;
      const more = Math.min(this.available(), Math.max(0, state.turns - wanted));
      this.credits -= more;
      unspent += more;
      state.turns = 0;
      return more;
    };
    try {
      const claimOptions = { ...this.claimOptions, turns: wanted };
      const { turns, readiness, waitMs } = await deps.exchange.claim(
        state.partition,
        claimOptions,
        { topUp, mayWait: state.priority !== Priority.URGENT },
      );
      // A notice that came during the claim may be newer than this answer, so the larger count is
      // kept.
      if (waitMs > 0) this.askAgain(state, readiness, waitMs);
      else if (readiness.turns > state.turns) Object.assign(state, readiness);
      const usable = this.closed ? [] : turns.filter(({ leaseMs }) => leaseMs >= SHORTEST_LEASE_MS);
      unspent -= usable.length;
      if (usable.length > 0) this.sink.deliver(usable);
      if (usable.length < turns.length) {
        const unusable = turns.filter((turn) => !usable.includes(turn)).map(({ id }) => id);
        await releaseTurns(deps, claimOptions.agent, unusable);
      }
    } catch (err) {
      // Delivery repeats its notice when it is back.
      deps.bus.log.debug({ err, partition: state.partition }, 'could not claim turns');
    } finally {
      this.credits += unspent;
      state.claiming = false;
    }
  }
}

function checkOptions(options: TurnOptions | undefined): TurnOptions {
  const { maxMessages = 0, leaseMs = 0, debounceMs = 0 } = options ?? {};
  checkLimit('The debounce', debounceMs, 60_000, 'ms', 'Shorten it.');
  if (maxMessages > MAX_MESSAGES) {
    throw new WaggleError(
      'over_limit',
      `max_messages is ${maxMessages}. The limit is ${MAX_MESSAGES}.`,
    );
  }
  if (leaseMs !== 0 && (leaseMs < 1000 || leaseMs > MAX_LEASE_MS)) {
    throw new WaggleError(
      'invalid_input',
      `lease_ms is ${leaseMs}. Use 1000 to 3600000, or 0 for the default.`,
    );
  }
  return { maxMessages: maxMessages || DEFAULT_MESSAGES, leaseMs, debounceMs };
}
