/** A duration with its unit, such as `30s` or `2h`. */
export type Duration = `${number}${'ms' | 's' | 'm' | 'h' | 'd'}`;

export interface RetryPolicy {
  /** The total number of attempts, including the first. The default is 3. */
  attempts?: number;
  /** The first wait, which doubles up to `maxBackoff`. The defaults are 1s and 1m. */
  backoff?: Duration;
  maxBackoff?: Duration;
}

export interface StepDefinition {
  /** The name under which later steps find this step's result. The default is its action. */
  name?: string;
  agent: string;
  action: string;
  /** The input for the step's handler, as any JSON. */
  input?: unknown;
  /**
   * The action that undoes this step, or true for the `reverse` of its own handler. By default the
   * step is not undone.
   */
  reverse?: string | boolean;
  /**
   * Makes the step an approval, which only its agent's explicit approve or reject decides. Its result
   * is `{approved, by, note}`. A rejection or a timeout rolls the saga back, with no retry.
   */
  approval?: boolean;
  /** Whether a failure of this step rolls the saga back. The default is true. */
  break?: boolean;
  /**
   * The time allowed for all of the step's attempts together, and again for its undo. The default
   * is 1h, or 7d for an approval.
   */
  timeout?: Duration;
  retry?: RetryPolicy;
}

export interface SagaDefinition {
  name?: string;
  /** The time allowed for running all the steps. It never interrupts a rollback. */
  timeout?: Duration;
  /**
   * What to do when an undo fails for good: `continue` with the earlier steps' undos, which is the
   * default, or `halt`.
   */
  onUndoFailure?: 'continue' | 'halt';
  steps: readonly StepDefinition[];
}

/**
 * Builds a durable saga's definition, for `agent.sagas.start`. Each `step` returns a new builder.
 */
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
