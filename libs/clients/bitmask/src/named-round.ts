import type { Arbiter, ArbiterResult } from './arbiter.ts';
import type { Coordinator } from './coordinator.ts';
import { decode, encode } from './features.ts';
import { BitmaskMessage } from './message.ts';
import { FIRST_EMERGENCY_BIT, setBit } from './primitives.ts';
import type { SchemaManager } from './schema-manager.ts';

export interface NamedOutcome {
  features: string[];
  confidence: Map<number, number>;
  result: ArbiterResult;
}

/**
 * A round whose votes are given as feature names. It keeps the names, so that a vote survives a
 * change of schema, and an emergency vetoes even if it has no bit or arrives late.
 */
export class NamedRound {
  private readonly votes = new Map<number, readonly string[]>();
  private readonly lateEmergencies = new Set<string>();

  constructor(
    private readonly schema: SchemaManager,
    private readonly coordinator: Coordinator,
    private readonly arbiter: Arbiter,
  ) {
    coordinator.schemaVersion = schema.version;
  }

  start(): void {
    this.forget();
    this.coordinator.startRound();
  }

  vote(
    agentId: number,
    features: readonly string[],
  ): { accepted: boolean; mapped: number; unmapped: number } {
    const { schema } = this;
    this.syncWithSchema();
    const { mask, mapped, unmapped } = encode(features, schema.featureToBit);
    const accepted = this.coordinator.receive(BitmaskMessage.now(mask, agentId, schema.version));
    if (accepted) this.votes.set(agentId, [...features]);
    else for (const name of features) if (schema.isEmergency(name)) this.lateEmergencies.add(name);
    return { accepted, mapped, unmapped };
  }

  outcome({ ends }: { ends: boolean }): NamedOutcome {
    const { schema, coordinator } = this;
    this.syncWithSchema();
    // Someone else may have cleared the coordinator.
    if (coordinator.bufferedCount === 0) this.votes.clear();
    const { aggregatedMask, confidence, droppedEmergencies } = ends
      ? coordinator.aggregate()
      : coordinator.peekAggregate();
    const unmapped = [...this.votes.values()]
      .flat()
      .filter((name) => !schema.featureToBit.has(name) && schema.isEmergency(name));
    const emergenciesOutsideMask = [...unmapped, ...this.lateEmergencies];
    const mask =
      emergenciesOutsideMask.length > 0 || droppedEmergencies
        ? setBit(aggregatedMask, FIRST_EMERGENCY_BIT)
        : aggregatedMask;
    if (ends) this.forget();
    return {
      features: [
        ...new Set([...decode(aggregatedMask, schema.bitToFeatures), ...emergenciesOutsideMask]),
      ],
      confidence,
      result: this.arbiter.score(mask, confidence),
    };
  }

  private syncWithSchema(): void {
    const { schema, coordinator } = this;
    if (coordinator.schemaVersion === schema.version) return;
    coordinator.schemaVersion = schema.version;
    coordinator.restate((message) => {
      const names = this.votes.get(message.agentId);
      return names
        ? new BitmaskMessage({
            ...message,
            mask: encode(names, schema.featureToBit).mask,
            schemaVersion: schema.version,
          })
        : message;
    });
  }

  private forget(): void {
    this.votes.clear();
    this.lateEmergencies.clear();
  }
}
