import { Arbiter, type ArbiterConfig, type ArbiterResult } from './arbiter.ts';
import { Coordinator, type CoordinatorConfig } from './coordinator.ts';
import { NamedRound } from './named-round.ts';
import { type SchemaConfig, SchemaManager } from './schema-manager.ts';
import type { Decision } from './scores.ts';

const PRUNE_AT_FEATURES = 50;

export interface SharedCognitionConfig {
  schema?: SchemaConfig;
  /** `deadlineMs` is ignored, because all of a tick's votes are given at once. */
  coordinator?: CoordinatorConfig;
  arbiter?: ArbiterConfig;
}

export interface SwarmTickResult {
  decision: Decision;
  finalScore: number;
  latencyMs: number;
  activeFeatures: string[];
  arbiterResult: ArbiterResult;
}

/** Runs a whole round in one call, and registers features in its schema as they appear. */
export class SharedCognition {
  readonly schema: SchemaManager;
  readonly coordinator: Coordinator;
  readonly arbiter: Arbiter;
  private readonly round: NamedRound;

  constructor(config: SharedCognitionConfig = {}) {
    this.schema = new SchemaManager(config.schema);
    this.coordinator = new Coordinator({
      ...config.coordinator,
      deadlineMs: Number.POSITIVE_INFINITY,
    });
    this.arbiter = new Arbiter(config.arbiter);
    this.round = new NamedRound(this.schema, this.coordinator, this.arbiter);
  }

  /**
   * Decides one round. `observations` has each agent's features, and an agent's index is its id.
   */
  processSwarmTick(observations: readonly (readonly string[])[]): SwarmTickResult {
    const started = performance.now();
    const { schema, round } = this;
    if (schema.activeFeatureCount >= PRUNE_AT_FEATURES) schema.prune();
    for (const features of observations) {
      schema.registerAll(features);
      schema.recordActivations(features);
    }
    round.start();
    for (const [agentId, features] of observations.entries()) round.vote(agentId, features);
    const { features, result } = round.outcome({ ends: true });
    return {
      decision: result.decision,
      finalScore: result.finalScore,
      latencyMs: performance.now() - started,
      activeFeatures: features,
      arbiterResult: result,
    };
  }
}
