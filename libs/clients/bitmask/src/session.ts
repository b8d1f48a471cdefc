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
  /** They get bits in this order. */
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

/** 32-bit FNV-1a, over UTF-16 units. Two names can have the same. */
export function hashAgentName(name: string): number {
  let hash = 0x811c_9dc5;
  for (let i = 0; i < name.length; i++) hash = Math.imul(hash ^ name.charCodeAt(i), 0x0100_0193);
  return hash >>> 0;
}

/** Rounds among named agents in one process. There is no deadline until `startRound`. */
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

  /** The name's hash, or if another name in this round has that, the next free number. */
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

  /** It replaces the agent's earlier report. A feature that is not in the schema counts only if it is an emergency. */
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

  /** What `decide` would say now. The round goes on. */
  peek(): SessionDecision {
    return this.judge(false);
  }

  /** Ends the round. */
  decide(): SessionDecision {
    const outcome = this.judge(true);
    this.forgetNames();
    const { decision, aggregatedFeatures, result } = outcome;
    this.log('system', 'decision', `${decision}, with a score of ${result.finalScore.toFixed(3)}`, {
      decision,
      aggregatedFeatures,
      finalScore: result.finalScore,
    });
    return outcome;
  }

  private judge(ends: boolean): SessionDecision {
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
