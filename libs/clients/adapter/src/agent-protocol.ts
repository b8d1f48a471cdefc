/** The generic agent protocol: what a runtime implements so that Waggle can run tasks on it. */

/**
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

/** Given back, as the same object, to `pause`, `resume` and `kill`. */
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
  /** Also once it goes on, after being paused or blocked. */
  'agent.started': AgentEventBase & { runtime: string; pid: number | null };
  'agent.tool_called': AgentEventBase & { tool: string; arg?: string };
  'agent.output': AgentEventBase & { text: string; stream?: 'stdout' | 'stderr' };
  /** It needs something from outside. */
  'agent.blocked': AgentEventBase & { reason: string };
  'agent.paused': AgentEventBase;
  /** Ends the task, which has failed unless `exitCode` is 0. */
  'agent.completed': AgentEventBase & { exitCode: number; summary?: string };
  /** Ends the task. */
  'agent.failed': AgentEventBase & { error: string };
}

export type AgentEventType = keyof AgentEventPayloadMap;

/** An adapter keeps no task state. It emits events, and the coordinator alone writes the state. */
export interface AgentAdapter {
  readonly runtime: string;
  /** The version that it was written for. One of another major version is refused. */
  readonly protocolVersion?: string;
  /** It may emit any events, the last included, before it resolves. */
  startTask(context: TaskContext): Promise<TaskHandle>;
  /** Ends the task at once, with every process that it started. */
  kill(handle: TaskHandle): Promise<void>;
  /** A soft signal, which nobody waits for. Emit `agent.paused` if and when it takes effect. */
  pause?(handle: TaskHandle): Promise<void>;
  resume?(handle: TaskHandle): Promise<void>;
  /** Returns the way to stop listening. */
  on<E extends AgentEventType>(
    event: E,
    listener: (payload: AgentEventPayloadMap[E]) => void,
  ): () => unknown;
  dispose(): Promise<void>;
}
