import { checkLimit, WaggleError } from '@waggle/model';
import { Priority, type Readiness, type Turn, type TurnOptions } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { releaseTurns } from './update-turns.ts';

const MAX_CREDITS = 10_000;
const DEFAULT_MESSAGES = 32;
const MAX_MESSAGES = 100;
/** A turn that arrives with less left could not be renewed in time, and is given back. */
const SHORTEST_LEASE_MS = 750;

export type TurnFeedDependencies = Pick<Dependencies, 'bus' | 'exchange' | 'notices' | 'presence'>;

export interface TurnSink {
  deliver(turns: Turn[], bytes: number): void;
  /** While true, nothing is claimed. Call `pump` when it clears. */
  isCongested(): boolean;
}

interface Lane extends Readiness {
  readonly partition: number;
  claiming: boolean;
  debounce?: NodeJS.Timeout;
}

/**
 * Claims turns for one connection. It spends a credit on each, so nothing is ever leased that the
 * agent has no room for, and an idle replica can take what a busy one cannot.
 */
export class TurnFeed {
  private credits = 0;
  private readonly lanes: Lane[];
  /** Where the search for a lane starts, so that lanes of one priority take turns. */
  private rotation = 0;
  private closed = false;
  private readonly terms: TurnOptions & { agent: string; conversation: '' };
  private readonly leave: (() => void)[];

  constructor(
    private readonly deps: TurnFeedDependencies,
    agent: string,
    options: TurnOptions | undefined,
    private readonly sink: TurnSink,
  ) {
    this.terms = { agent, conversation: '', ...checkOptions(options) };
    this.lanes = Array.from({ length: deps.bus.partitions }, (_, partition) => ({
      partition,
      turns: 0,
      priority: Priority.UNSPECIFIED,
      claiming: false,
    }));
    this.leave = [
      deps.presence.enter(agent),
      deps.notices.listen(agent, (partition, { readiness }) => {
        const lane = this.lanes[partition];
        if (!lane || !readiness) return;
        lane.turns = readiness.turns;
        lane.priority = readiness.priority;
        this.pump();
      }),
    ];
    void this.survey();
  }

  addCredits(credits: number): void {
    this.credits = Math.min(MAX_CREDITS, this.credits + credits);
    this.pump();
  }

  pump(): void {
    while (this.credits > 0 && !this.closed && !this.sink.isCongested()) {
      const lane = this.bestLane();
      if (!lane) return;
      const turns = Math.min(this.credits, lane.turns);
      this.credits -= turns;
      void this.claim(lane, turns).then(() => this.pump());
    }
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    for (const leave of this.leave) leave();
  }

  /** A claim for no turns asks what is waiting. The first real one can then go by priority. */
  private async survey(): Promise<void> {
    await Promise.all(this.lanes.map((lane) => this.claim(lane, 0)));
    this.pump();
  }

  private askAgain(lane: Lane, readiness: Readiness, waitMs: number): void {
    clearTimeout(lane.debounce);
    lane.debounce = setTimeout(() => {
      Object.assign(lane, readiness);
      this.pump();
    }, waitMs).unref();
  }

  private bestLane(): Lane | undefined {
    let best: Lane | undefined;
    for (let i = 0; i < this.lanes.length; i++) {
      const lane = this.lanes[(this.rotation + i) % this.lanes.length];
      if (lane?.turns && !lane.claiming && lane.priority > (best?.priority ?? -1)) best = lane;
    }
    if (best) this.rotation = best.partition + 1;
    return best;
  }

  private async claim(lane: Lane, wanted: number): Promise<void> {
    const { deps } = this;
    lane.claiming = true;
    lane.turns = 0;
    let unspent = wanted;
    try {
      const terms = { ...this.terms, turns: wanted };
      const { turns, bytes, readiness, waitMs } = await deps.exchange.claim(lane.partition, terms);
      // A notice that came meanwhile may be the newer word.
      if (waitMs > 0) this.askAgain(lane, readiness, waitMs);
      else if (readiness.turns > lane.turns) Object.assign(lane, readiness);
      const usable = this.closed ? [] : turns.filter(({ leaseMs }) => leaseMs >= SHORTEST_LEASE_MS);
      unspent -= usable.length;
      if (usable.length > 0) this.sink.deliver(usable, bytes);
      if (usable.length < turns.length) {
        const unusable = turns.filter((turn) => !usable.includes(turn)).map(({ id }) => id);
        await releaseTurns(deps, terms.agent, unusable);
      }
    } catch (err) {
      // Delivery repeats its notice when it is back.
      deps.bus.log.debug({ err, partition: lane.partition }, 'could not claim turns');
    } finally {
      this.credits += unspent;
      lane.claiming = false;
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
  if (leaseMs !== 0 && (leaseMs < 1000 || leaseMs > 3_600_000)) {
    throw new WaggleError(
      'invalid_input',
      `lease_ms is ${leaseMs}. Use 1000 to 3600000, or 0 for the default.`,
    );
  }
  return { maxMessages: maxMessages || DEFAULT_MESSAGES, leaseMs, debounceMs };
}
