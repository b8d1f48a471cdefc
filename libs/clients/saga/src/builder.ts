/** A duration with its unit, such as `30s` or `2h`. */
export type Duration = `${number}${'ms' | 's' | 'm' | 'h' | 'd'}`;

export interface RetryPolicy {
  /** In all. The default is 3. */
  attempts?: number;
  /** The first wait, which doubles up to `maxBackoff`. The defaults are 1s and 1m. */
  backoff?: Duration;
  maxBackoff?: Duration;
}

export interface StepDefinition {
  /** Later steps find its result under this. The default is its action. */
  name?: string;
  agent: string;
  action: string;
  /** Any JSON. */
  input?: unknown;
  /** The action that undoes it, or true for its own action's `reverse`. With none, it is not undone. */
  reverse?: string | boolean;
  /** Whether its failure rolls the saga back. The default is true. */
  break?: boolean;
  /** For all its attempts together, and again for its undo. The default is 1h. */
  timeout?: Duration;
  retry?: RetryPolicy;
}

export interface SagaDefinition {
  name?: string;
  /** For the whole way forward. It never interrupts a rollback. */
  timeout?: Duration;
  /** When an undo gives up: `continue` with the earlier ones, which is the default, or `halt`. */
  onUndoFailure?: 'continue' | 'halt';
  steps: readonly StepDefinition[];
}

/** A durable saga's definition, to give to `agent.sagas.start`. Each `step` returns a new one. */
export class SagaBuilder {
  constructor(private readonly definition: SagaDefinition) {}

  step(step: StepDefinition): SagaBuilder {
    return new SagaBuilder({ ...this.definition, steps: [...this.definition.steps, step] });
  }

  toJSON(): SagaDefinition {
    return this.definition;
  }
}

export function saga(
  name: string,
  options: Omit<SagaDefinition, 'name' | 'steps'> = {},
): SagaBuilder {
  return new SagaBuilder({ name, ...options, steps: [] });
}
