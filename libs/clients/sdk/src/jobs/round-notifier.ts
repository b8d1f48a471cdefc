import { apiRound } from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import type { Client } from '@waggle/client';
import type { Round } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import type { AgentListeners } from '../agent/agent-listeners.ts';
import type { Rounds } from './rounds.ts';

/**
 * Emits an agent's `round` and `decision` events. Each round is announced once, including those
 * that opened while the agent was disconnected.
 */
export class RoundNotifier {
  private readonly announced = new LRUCache<string, true>({ max: 10_000 });

  constructor(
    private readonly client: Client,
    private readonly handle: string,
    private readonly rounds: Rounds,
    private readonly listeners: AgentListeners,
  ) {}

  async notify(round: Round): Promise<void> {
    const { id } = round;
    if (round.decidedMs) return this.listeners.emit('decision', apiRound(round));
    const own = round.voters.find(({ handle }) => handle === this.handle);
    const key = `${id} ${round.createdMs}`;
    if (!own || this.announced.has(key) || !this.listeners.has('round')) return;
    this.announced.set(key, true);
    await this.listeners.emit('round', {
      round: apiRound(round),
      seats: Array.from({ length: own.seats }, (_, i) => own.firstSeat + i),
      vote: (vote, options) => this.rounds.vote(id, vote, options),
      note: (text) => this.rounds.note(id, text),
    });
  }

  async catchUp(): Promise<void> {
    if (!this.listeners.has('round')) return;
    const { rounds } = await retryWhileUnavailable(() =>
      this.client.rounds.listRounds({ onlySeated: true, limit: 500 }),
    );
    for (const { id, createdMs } of rounds) {
      if (this.announced.has(`${id} ${createdMs}`)) continue;
      const { round } = await retryWhileUnavailable(() => this.client.rounds.getRound({ id }));
      if (round) this.notify(round).catch(this.listeners.report);
    }
  }
}
