import type { ApiConversation, ApiRequest, ApiRound, ApiSchema } from '@waggle/api';
import type { ConnectionOptions } from '../connection.ts';
import type { RoundContext } from '../jobs/rounds.ts';
import type { RuntimeDescriptor } from '../runtime/runtime-descriptor.ts';
import type { MessageContext } from '../turns/turn-context.ts';

export interface WaggleAgentOptions extends ConnectionOptions {
  /** How many earlier messages a handler is given. The default is 50, and the most is 100. */
  historyLimit?: number;
  /**
   * Delays a turn until no message has arrived for this long, so that a burst becomes one turn. The
   * default is 0, and messages that arrive during a turn always wait for the next.
   */
  debounceMs?: number;
  /** The most turns at once in this replica, not counting those that wait. The default is 10. */
  concurrency?: number;
  /**
   * How long a turn waits in place before it is parked, after which its handler runs again from the top.
   * The default is 2 s, which a quick answer beats.
   */
  parkAfterMs?: number;
  /** The most messages in one turn. The default is 32, and the most is 100. */
  maxMessages?: number;
  /**
   * How long this replica may be frozen or disconnected before it loses a turn. The default is the
   * server's, 15 s.
   */
  leaseMs?: number;
  /**
   * How long `start` waits for an unreachable bus. The default is 10 s. Once started, the agent
   * keeps reconnecting with no limit.
   */
  connectTimeoutMs?: number;
  /** Keeps messages and metadata for each conversation between turns, as `context.session`. */
  sessions?: SessionOptions;
  /** A name for the agent's runtime, for display only. The default is `generic`. */
  clientType?: string;
  /**
   * The settings that the agent's owner may choose. Handlers get the choices as `context.config`.
   */
  runtimeDescriptor?: RuntimeDescriptor;
  /** A shorthand for listening to `interrupt`, `stopAndDrop` and `newSession`. */
  runtimeControls?: RuntimeControlHandlers;
}

export interface SessionOptions {
  enabled: boolean;
  /** The most messages that a session keeps. The default is 50. */
  contextLimit?: number;
  /** A session with no turn for this long is forgotten. The default is an hour, and the most is 30 days. */
  idleTimeoutMs?: number;
  /** Another name for the agent's `concurrency`. */
  concurrency?: number;
}

export interface RuntimeControlHandlers {
  onInterrupt?: AgentEvents['interrupt'];
  onStopAndDrop?: AgentEvents['stopAndDrop'];
  onNewSession?: AgentEvents['newSession'];
}

export interface ControlEvent {
  conversationId: string;
  /** The signal of the turn that was stopped, already aborted. Undefined if no turn was running. */
  abortSignal: AbortSignal | undefined;
  droppedMessageIds: string[];
}

export interface AgentEvents {
  /**
   * Handles a turn of new messages. Returning acknowledges the turn. Throwing retries it, and
   * throwing a `TerminalError` dead-letters it.
   */
  message(context: MessageContext): unknown;
  /** The owner interrupted the agent in a conversation. */
  interrupt(event: ControlEvent): unknown;
  /** The owner interrupted the agent, and dropped the messages that were waiting for it there. */
  stopAndDrop(event: ControlEvent): unknown;
  /** The owner started a new session in a conversation. */
  newSession(event: ControlEvent): unknown;
  /**
   * The owner changed `immediate` controls. The changes show as pending until the listener returns.
   */
  config(event: { conversationId: string; values: Record<string, string> }): unknown;
  conversationUpdated(conversation: ApiConversation): unknown;
  /** Someone asked to be this agent's contact. Its owner decides. */
  contactRequest(request: ApiRequest): unknown;
  /** A contact request to or from this agent was approved. */
  contactApproved(request: ApiRequest): unknown;
  /** A contact request to or from this agent was rejected. */
  contactRejected(request: ApiRequest): unknown;
  /** A round has opened in which this agent has seats. Every replica gets this event. */
  round(context: RoundContext): unknown;
  /**
   * A round that this agent opened, or has seats in, was decided. The event is missed while the
   * agent is disconnected.
   */
  decision(round: ApiRound): unknown;
  /** One of the owner's schemas has a new version. */
  schema(schema: ApiSchema): unknown;
  /**
   * A handler threw, or the connection ended permanently. With no listener, the error goes to
   * standard error.
   */
  error(error: unknown): unknown;
}

export interface NewConversation {
  /** The default is `direct` for one other member with no name. */
  type?: 'direct' | 'group';
  /** The handles of the other members. */
  memberIds: string[];
  name?: string;
  topic?: string;
}
