import type { BitmaskMessage } from './message.ts';
import { type Bitmask, forEachSetBit, hasEmergency } from './primitives.ts';

export type StaleMessagePolicy = 'accept' | 'warn' | 'drop';
export type DropReason = 'deadline' | 'stale';

export type CoordinatorTelemetryEvent =
  | { type: 'message_accepted'; agentId: number; stale: boolean; replaced: boolean }
  | { type: 'message_dropped'; agentId: number; reason: DropReason }
  | { type: 'round_aggregated'; result: AggregationResult };

export interface CoordinatorConfig {
  /**
   * How long after `startRound` votes are accepted, by this process's clock. The default is 15 ms.
   */
  deadlineMs?: number;
  /** Votes under any other schema version are stale. If this is unset, no vote is stale. */
  schemaVersion?: number | undefined;
  /** What to do with a stale vote. The default is `accept`. */
  staleMessagePolicy?: StaleMessagePolicy;
  /** Ignored. Only rounds on the bus have a quorum. */
  expectedAgents?: number;
  onTelemetry?(event: CoordinatorTelemetryEvent): void;
}

export interface AggregationResult {
  aggregatedMask: Bitmask;
  /** Each bit's share of the votes, for the bits that have any. */
  confidence: Map<number, number>;
  messageCount: number;
  uniqueAgents: number;
  staleMessages: number;
  droppedStaleMessages: number;
  aggregationTimeUs: number;
  /** Present when a dropped vote had an emergency bit, which is then not in the mask. Treat it as a veto. */
  droppedEmergencies?: { agentId: number; reason: DropReason; mask: Bitmask }[];
}

/**
 * Returns the OR of the masks, and each bit's share of the votes, with bits in the order first
 * seen.
 */
export function aggregateMasks(
  masks: readonly Bitmask[],
): Pick<AggregationResult, 'aggregatedMask' | 'confidence'> {
  const votes = new Map<number, number>();
  for (const mask of masks) forEachSetBit(mask, (bit) => votes.set(bit, (votes.get(bit) ?? 0) + 1));
  return {
    aggregatedMask: masks.reduce((all, mask) => all | mask, 0n),
    confidence: new Map(Array.from(votes, ([bit, count]) => [bit, count / masks.length])),
  };
}

/** Gathers one round's votes in memory. It has no timer: the caller ends the round. */
export class Coordinator {
  schemaVersion: number | undefined;
  private readonly votes = new Map<number, BitmaskMessage>();
  private readonly droppedEmergencies = new Map<number, { reason: DropReason; mask: Bitmask }>();
  private droppedStale = 0;
  private startedAt: number | undefined;

  constructor(private readonly config: CoordinatorConfig = {}) {
    this.schemaVersion = config.schemaVersion;
  }

  get bufferedCount(): number {
    return this.votes.size;
  }

  startRound(): void {
    this.clear();
    this.startedAt = performance.now();
  }

  /** Adds a vote, and returns whether it counts. An agent's later vote replaces its earlier one. */
  receive(message: BitmaskMessage): boolean {
    const { deadlineMs = 15, staleMessagePolicy = 'accept', onTelemetry } = this.config;
    const { agentId } = message;
    if (this.startedAt !== undefined && performance.now() - this.startedAt > deadlineMs)
      return this.drop(message, 'deadline');
    const stale = this.isStale(message);
    if (stale && staleMessagePolicy === 'drop') return this.drop(message, 'stale');
    if (stale && staleMessagePolicy === 'warn')
      console.warn(
        `Agent ${agentId} voted under the stale schema version ${message.schemaVersion}, not ${this.schemaVersion}.`,
      );
    const replaced = this.votes.has(agentId);
    this.votes.set(agentId, message);
    onTelemetry?.({ type: 'message_accepted', agentId, stale, replaced });
    return true;
  }

  /** Adds votes, and returns how many of them count. */
  receiveAll(messages: readonly BitmaskMessage[]): number {
    return messages.filter((message) => this.receive(message)).length;
  }

  /** Replaces each counted vote with its translation into a new schema, even after the deadline. */
  restate(translate: (message: BitmaskMessage) => BitmaskMessage): void {
    for (const [agentId, message] of this.votes) this.votes.set(agentId, translate(message));
  }

  /** Aggregates the votes so far, without ending the round. */
  peekAggregate(): AggregationResult {
    const started = performance.now();
    const votes = [...this.votes.values()];
    const lost = Array.from(this.droppedEmergencies, ([agentId, drop]) => ({ agentId, ...drop }));
    return {
      ...aggregateMasks(votes.map(({ mask }) => mask)),
      messageCount: votes.length,
      uniqueAgents: votes.length,
      staleMessages: votes.filter((message) => this.isStale(message)).length,
      droppedStaleMessages: this.droppedStale,
      aggregationTimeUs: (performance.now() - started) * 1000,
      ...(lost.length > 0 && { droppedEmergencies: lost }),
    };
  }

  /** Aggregates the votes, and ends the round. No deadline applies until the next `startRound`. */
  aggregate(): AggregationResult {
    const result = this.peekAggregate();
    this.clear();
    this.config.onTelemetry?.({ type: 'round_aggregated', result });
    return result;
  }

  private isStale({ schemaVersion }: BitmaskMessage): boolean {
    return this.schemaVersion !== undefined && schemaVersion !== this.schemaVersion;
  }

  private drop({ agentId, mask }: BitmaskMessage, reason: DropReason): false {
    if (reason === 'stale') this.droppedStale++;
    if (hasEmergency(mask)) this.droppedEmergencies.set(agentId, { reason, mask });
    this.config.onTelemetry?.({ type: 'message_dropped', agentId, reason });
    return false;
  }

  private clear(): void {
    this.votes.clear();
    this.droppedEmergencies.clear();
    this.droppedStale = 0;
    this.startedAt = undefined;
  }
}
