/** The generic agent protocol: what a runtime implements so that Waggle can run tasks on it. */

/**
 * The protocol's version. Its parts change for these reasons:
 *
 * - **Major:** an adapter that was valid no longer is: a new required method or field, or a changed meaning.
 * - **Minor:** a new event, or a new optional method or field.
 * - **Patch:** wording.
 */
export const PROTOCOL_VERSION = '1.0.0';

export interface TaskContext {
  /** The agent's handle. */
  readonly agentId: string;
  /** The task's id. Every event must carry it. */
  readonly storyId: string;
  readonly story: {
    readonly id: string;
    readonly title: string;
    /** The whole prompt. */
    readonly description: string;
  };
}

/** Identifies a running task. The same object is passed back to `pause`, `resume` and `kill`. */
export interface TaskHandle {
  readonly agentId: string;
  readonly runtime: string;
  readonly pid: number | null;
  /** ISO 8601. */
  readonly startedAt: string;
}

export interface AgentEventBase {
  /** ISO 8601. */
  timestamp: string;
  agentId: string;
  storyId: string;
}

export interface AgentEventPayloadMap {
  /** The task has started, or has continued after being paused or blocked. */
  'agent.started': AgentEventBase & { runtime: string; pid: number | null };
  'agent.tool_called': AgentEventBase & { tool: string; arg?: string };
  'agent.output': AgentEventBase & { text: string; stream?: 'stdout' | 'stderr' };
  /** The task cannot continue without something from outside. */
  'agent.blocked': AgentEventBase & { reason: string };
  'agent.paused': AgentEventBase;
  /** Ends the task, which has failed unless `exitCode` is 0. */
  'agent.completed': AgentEventBase & { exitCode: number; summary?: string };
  /** Ends the task as failed. */
  'agent.failed': AgentEventBase & { error: string };
}

export type AgentEventType = keyof AgentEventPayloadMap;

/** An adapter keeps no task state. It emits events, and the coordinator alone writes the state. */
export interface AgentAdapter {
  readonly runtime: string;
  /**
   * The protocol version that the adapter was written for. A different major version is refused.
   */
  readonly protocolVersion?: string;
  /**
   * Starts a task. The adapter may emit any events, including the final one, before this resolves.
   */
  startTask(context: TaskContext): Promise<TaskHandle>;
  /** Ends the task at once, with every process that it started. */
  kill(handle: TaskHandle): Promise<void>;
  /**
   * Asks the task to pause. Nothing waits for it, so emit `agent.paused` if and when it takes
   * effect.
   */
  pause?(handle: TaskHandle): Promise<void>;
  resume?(handle: TaskHandle): Promise<void>;
  /** Adds a listener, and returns a function that removes it. */
  on<E extends AgentEventType>(
    event: E,
    listener: (payload: AgentEventPayloadMap[E]) => void,
  ): () => unknown;
  dispose(): Promise<void>;
}
