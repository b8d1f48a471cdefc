/**
 * Turns for an agent that only listens, as over SSE. Such an agent sends no credits, and may end,
 * park or renew a turn through any gateway. So that gateway broadcasts what it did, and the one with
 * the subscription takes the credit back then, or when the lease runs out. A turn that is unparked
 * takes no credit again, because the agent has asked for it.
 */

import { leaseOf, parseTurnId, WaggleError } from '@waggle/model';
import { type Principal, type Turn, TurnAction, type TurnOptions } from '@waggle/protocol';
import { clearActivity } from '../conversations/activity.ts';
import type { Dependencies } from '../dependencies.ts';
import { decodeTurn } from './turn-exchange.ts';
import { TurnFeed, type TurnFeedDependencies } from './turn-feed.ts';
import { excuseTurns, releaseTurns, type Update, updateTurn } from './update-turns.ts';

export class TurnSubscription {
  private readonly feed: TurnFeed;
  private readonly unsent: Turn[] = [];
  /**
   * The turns that hold a credit, each with the timer that takes it back when the lease runs out.
   * They are kept by lease, because a turn's id changes when it takes a later message.
   */
  private readonly open = new Map<string, { id: string; timer: NodeJS.Timeout }>();
  private readonly stopListening: () => void;

  /** `onTurns` is called whenever `take` has something new. */
  constructor(
    private readonly deps: TurnFeedDependencies & Pick<Dependencies, 'events' | 'isStopping'>,
    private readonly agent: string,
    options: TurnOptions,
    onTurns: () => void,
  ) {
    const { open, unsent } = this;
    const returnCredit = (turnId: string): void => {
      const lease = leaseOf(turnId);
      clearTimeout(open.get(lease)?.timer);
      if (open.delete(lease)) this.feed.addCredits(1);
    };
    this.feed = new TurnFeed(deps, agent, options, {
      isCongested: () => unsent.length > 0,
      deliver(turns) {
        for (const { id, leaseMs } of turns)
          open.set(leaseOf(id), { id, timer: setTimeout(returnCredit, leaseMs, id) });
        unsent.push(...turns.map(decodeTurn));
        onTurns();
      },
    });
    this.stopListening = deps.events.byPrincipal.add(agent, ({ turnEnded, turnRenewed }) => {
      returnCredit(turnEnded);
      open.get(leaseOf(turnRenewed))?.timer.refresh();
    });
  }

  /** Starts to claim, keeping up to this many turns open at once. */
  start(credits: number): void {
    this.feed.addCredits(credits);
  }

  /** Yields the turns that wait to be sent and are still leased, and then claims more. */
  *take(): Generator<Turn> {
    for (let turn = this.unsent.shift(); turn; turn = this.unsent.shift())
      if (this.open.has(leaseOf(turn.id))) yield turn;
    this.feed.pump();
  }

  async close(): Promise<void> {
    const { deps, agent, open, unsent } = this;
    this.feed.close();
    this.stopListening();
    for (const { timer } of open.values()) clearTimeout(timer);
    await releaseTurns(
      deps,
      agent,
      unsent.map(({ id }) => id),
    );
    if (deps.isStopping())
      await excuseTurns(
        deps,
        agent,
        Array.from(open.values(), ({ id }) => id),
      );
  }
}

/** Updates a turn, and tells its subscription. Unlike `updateTurn`, it throws a failure. */
export async function updateSubscribedTurn(
  deps: Pick<Dependencies, 'events' | 'exchange' | 'live'>,
  caller: Principal,
  update: Update,
): Promise<void> {
  const { failure } = await updateTurn(deps, caller.id, update);
  if (failure) throw WaggleError.fromFailure(failure);
  if (update.action === TurnAction.RENEW || update.action === TurnAction.UNPARK)
    deps.events.publish({ principals: [caller.id], turnRenewed: update.turnId });
  else await announceTurnEnded(deps, caller, update.turnId);
}

/** Tells the turn's subscription that it has ended or is parked, and clears the activity that it showed. */
export async function announceTurnEnded(
  deps: Pick<Dependencies, 'events' | 'live'>,
  caller: Principal,
  turnId: string,
): Promise<void> {
  deps.events.publish({ principals: [caller.id], turnEnded: turnId });
  await clearActivity(deps, caller.id, parseTurnId(turnId, caller.id).conversation, turnId);
}
