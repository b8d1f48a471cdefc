import { leaseOf, parseTurnId } from '@waggle/model';
import {
  type ContextOptions,
  TurnAction,
  type TurnUpdate,
  type TurnUpdateResult,
} from '@waggle/protocol';
import { clearActivity } from '../conversations/activity.ts';
import type { Dependencies } from '../dependencies.ts';
import { keepSession } from './sessions.ts';
import { type ContextDependencies, StreamContexts } from './turn-context.ts';
import type { ClaimedTurn } from './turn-exchange.ts';
import { excuseTurns, releaseTurns, updateTurn, updateWithSession } from './update-turns.ts';

const MAX_REMEMBERED_TURNS = 10_000;

/**
 * The turns that an agent has open on one gRPC stream, which are released or excused when it closes.
 * If the stream takes contexts, a turn's activity is shown from when it is given until it ends.
 */
export class StreamTurns {
  /** Each turn's id, by its lease. */
  private readonly open = new Map<string, string>();
  private contexts: StreamContexts | undefined;

  constructor(
    private readonly deps: ContextDependencies & Pick<Dependencies, 'exchange' | 'sentSessions'>,
    private readonly agent: string,
  ) {}

  /** Returns the options to claim turns with. */
  requestContexts(options: ContextOptions): ContextOptions {
    this.contexts = new StreamContexts(this.deps, this.agent, options);
    return this.contexts.options;
  }

  /** Resolves once the turns are ready to be sent. It never rejects. */
  async begin(turns: ClaimedTurn[]): Promise<void> {
    for (const { id } of turns) this.add(id);
    await this.contexts?.complete(turns);
  }

  /** Forgets a turn that has ended, and clears its activity. It never rejects. */
  async end(turnId: string): Promise<void> {
    const { deps, agent } = this;
    const lease = leaseOf(turnId);
    const shownAs = this.open.get(lease) ?? turnId;
    this.open.delete(lease);
    if (!this.contexts) return;
    try {
      await clearActivity(deps, agent, parseTurnId(turnId, agent).conversation, shownAs);
    } catch {
      // The id is not one of the agent's, which the result of its update says.
    }
  }

  async update(update: TurnUpdate): Promise<TurnUpdateResult> {
    const { deps, agent } = this;
    const { turnId, action } = update;
    if (action === TurnAction.RENEW || action === TurnAction.UNPARK) {
      const result = await updateTurn(deps, agent, update);
      // A turn that was given on an earlier connection belongs to this one from its first renewal.
      if (!result.failure) this.add(turnId);
      return result;
    }
    if (action === TurnAction.PARK && this.contexts?.options.withSession)
      // If the turn is no longer the caller's, or delivery is away, the update says so.
      await keepSession(deps, agent, turnId).catch(() => undefined);
    void this.end(turnId);
    return updateWithSession(deps, agent, update);
  }

  has(turnId: string): boolean {
    return this.open.has(leaseOf(turnId));
  }

  async releaseAll(): Promise<void> {
    const ids = [...this.open.values()];
    await Promise.all([...ids.map((id) => this.end(id)), releaseTurns(this.deps, this.agent, ids)]);
  }

  excuseAll(): Promise<void> {
    return excuseTurns(this.deps, this.agent, this.open.values());
  }

  /** Counts a turn as this stream's, though an earlier connection may have been given it. */
  add(turnId: string): void {
    const lease = leaseOf(turnId);
    if (!this.open.has(lease)) this.open.set(lease, turnId);
    if (this.open.size <= MAX_REMEMBERED_TURNS) return;
    const [oldest = ''] = this.open.keys();
    this.open.delete(oldest);
  }
}
