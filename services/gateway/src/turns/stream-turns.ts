import { TurnAction, type TurnUpdate, type TurnUpdateResult } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { excuseTurns, releaseTurns, updateTurn } from './update-turns.ts';

const MAX_REMEMBERED_TURNS = 10_000;

/** The turns that an agent has open on one gRPC stream, which are released or excused when it closes. */
export class StreamTurns {
  private readonly open = new Set<string>();

  constructor(
    private readonly deps: Pick<Dependencies, 'exchange'>,
    private readonly agent: string,
  ) {}

  add(turnId: string): void {
    this.open.add(turnId);
    if (this.open.size <= MAX_REMEMBERED_TURNS) return;
    const [oldest = ''] = this.open;
    this.open.delete(oldest);
  }

  /** Forgets a turn that its final reply has ended. */
  remove(turnId: string): void {
    this.open.delete(turnId);
  }

  async update(update: TurnUpdate): Promise<TurnUpdateResult> {
    if (update.action !== TurnAction.RENEW) this.open.delete(update.turnId);
    const result = await updateTurn(this.deps, this.agent, update);
    // A turn that was given on an earlier connection belongs to this one from its first renewal.
    if (update.action === TurnAction.RENEW && !result.failure) this.add(update.turnId);
    return result;
  }

  releaseAll(): Promise<void> {
    return releaseTurns(this.deps, this.agent, this.open);
  }

  excuseAll(): Promise<void> {
    return excuseTurns(this.deps, this.agent, this.open);
  }
}
