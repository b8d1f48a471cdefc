import { Arbiter, type ArbiterConfig, type ArbiterResult } from './arbiter.ts';
import { Coordinator, type CoordinatorConfig } from './coordinator.ts';
import { NamedRound } from './named-round.ts';
import { type SchemaConfig, SchemaManager } from './schema-manager.ts';
import type { Decision } from './scores.ts';

export interface SessionLog {
  timestamp: number;
  /** An agent's name, or `system`. */
  agentId: string;
  type: 'observation' | 'decision' | 'thinking' | 'system';
  content: string;
  metadata?: Record<string, unknown>;
}

export interface CoordinationSessionConfig extends Omit<SchemaConfig, 'maxFeatures'> {
  /** The features to vote on. They are given bits in this order. */
  features: readonly string[];
  coordinatorConfig?: CoordinatorConfig;
  arbiterConfig?: ArbiterConfig;
  onLog?(log: SessionLog): void;
}

export interface SessionDecision {
  decision: Decision;
  aggregatedFeatures: string[];
  confidence: Map<number, number>;
  result: ArbiterResult;
}

/** Hashes a name with 32-bit FNV-1a over its UTF-16 units. Two names can have the same hash. */
export function hashAgentName(name: string): number {
  let hash = 0x811c_9dc5;
  for (let i = 0; i < name.length; i++) hash = Math.imul(hash ^ name.charCodeAt(i), 0x0100_0193);
  return hash >>> 0;
}

/** Runs rounds among named agents in one process. No deadline applies until `startRound`. */
export class CoordinationSession {
  readonly schema: SchemaManager;
  readonly coordinator: Coordinator;
  readonly arbiter: Arbiter;
  /** How often `peek` or `decide` has been called. */
  decisionCount = 0;
  private readonly round: NamedRound;
  private readonly ids = new Map<string, number>();
  private readonly taken = new Set<number>();

  constructor(private readonly config: CoordinationSessionConfig) {
    this.schema = new SchemaManager(config);
    this.schema.registerAll(config.features);
    this.coordinator = new Coordinator(config.coordinatorConfig);
    this.arbiter = new Arbiter(config.arbiterConfig);
    this.round = new NamedRound(this.schema, this.coordinator, this.arbiter);
  }

  /**
   * Returns an agent's numeric id: its name's hash, or the next free number if another name in this
   * round has that hash.
   */
  agentId(name: string): number {
    let id = this.ids.get(name);
    if (id !== undefined) return id;
    for (id = hashAgentName(name); this.taken.has(id); ) id = (id + 1) >>> 0;
    this.ids.set(name, id);
    this.taken.add(id);
    return id;
  }

  startRound(): void {
    this.round.start();
    this.forgetNames();
  }

  /**
   * Records an agent's vote, replacing its earlier one. A feature that is not in the schema counts
   * only if it is an emergency.
   */
  report(
    agentName: string,
    features: readonly string[],
  ): { accepted: boolean; mapped: number; unmapped: number } {
    this.log(agentName, 'observation', `Reported: ${features.join(', ')}`, { features });
    this.schema.recordActivations(features);
    return this.round.vote(this.agentId(agentName), features);
  }

  logThinking(agentName: string, content: string, metadata?: Record<string, unknown>): void {
    this.log(agentName, 'thinking', content, metadata);
  }

  /** Returns what `decide` would return now, without ending the round. */
  peek(): SessionDecision {
    return this.evaluate(false);
  }

  /** Ends the round, and returns its decision. */
  decide(): SessionDecision {
    const outcome = this.evaluate(true);
    this.forgetNames();
    const { decision, aggregatedFeatures, result } = outcome;
    this.log('system', 'decision', `${decision}, with a score of ${result.finalScore.toFixed(3)}`, {
      decision,
      aggregatedFeatures,
      finalScore: result.finalScore,
    });
    return outcome;
  }

  private evaluate(ends: boolean): SessionDecision {
    const { features, confidence, result } = this.round.outcome({ ends });
    this.decisionCount++;
    return { decision: result.decision, aggregatedFeatures: features, confidence, result };
  }

  private forgetNames(): void {
    this.ids.clear();
    this.taken.clear();
  }

  private log(
    agentId: string,
    type: SessionLog['type'],
    content: string,
    metadata?: Record<string, unknown>,
  ): void {
    this.config.onLog?.({
      timestamp: Date.now(),
      agentId,
      type,
      content,
      ...(metadata && { metadata }),
    });
  }
}
