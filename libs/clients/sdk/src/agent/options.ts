import type { ApiConversation, ApiRequest, ApiRound, ApiSchema } from '@waggle/api';
import type { ConnectionOptions } from '../connection.ts';
import type { RoundContext } from '../jobs/rounds.ts';
import type { RuntimeDescriptor } from '../runtime/runtime-descriptor.ts';
import type { MessageContext } from '../turns/turn-context.ts';

export interface WaggleAgentOptions extends ConnectionOptions {
  /** How many earlier messages a handler is given. The default is 50, and the most is 100. */
  historyLimit?: number;
  /** Waits for a conversation to be quiet this long. The default is 0: what arrives during a turn makes the next. */
  debounceMs?: number;
  /** The most turns at once in this replica. The default is 10. */
  concurrency?: number;
  /** The most messages in one turn. The default is 32, and the most is 100. */
  maxMessages?: number;
  /** How long this replica may be frozen or cut off before it loses a turn. The default is the server's, 15 s. */
  leaseMs?: number;
  /** How long `start` waits for a bus that is not there. The default is 10 s. Afterwards it always waits. */
  connectTimeoutMs?: number;
  sessions?: SessionOptions;
  /** A label for the runtime, from which nothing is inferred. The default is `generic`. */
  clientType?: string;
  runtimeDescriptor?: RuntimeDescriptor;
  /** The same as listening for those events. */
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
  /** That of the turn that was stopped, already aborted, if one was in progress. */
  abortSignal: AbortSignal | undefined;
  droppedMessageIds: string[];
}

export interface AgentEvents {
  /** Returning acknowledges the turn. Throwing retries it, and a `TerminalError` dead-letters it. */
  message(context: MessageContext): unknown;
  interrupt(event: ControlEvent): unknown;
  stopAndDrop(event: ControlEvent): unknown;
  newSession(event: ControlEvent): unknown;
  /** The owner changed `immediate` controls. They show as pending until this returns. */
  config(event: { conversationId: string; values: Record<string, string> }): unknown;
  conversationUpdated(conversation: ApiConversation): unknown;
  /** Someone asked to be this agent's contact. Its owner decides. */
  contactRequest(request: ApiRequest): unknown;
  /** Of a request to this agent, or from it. */
  contactApproved(request: ApiRequest): unknown;
  contactRejected(request: ApiRequest): unknown;
  /** A round has opened in which this agent has seats. Every replica hears of it. */
  round(context: RoundContext): unknown;
  /** Of a round that it opened or has seats in, while it is connected. */
  decision(round: ApiRound): unknown;
  /** A new version of one of its owner's schemas. */
  schema(schema: ApiSchema): unknown;
  /** A handler threw, or the connection ended for good. With no listener it goes to standard error. */
  error(error: unknown): unknown;
}

export interface NewConversation {
  /** The default is `direct` for one other member with no name. */
  type?: 'direct' | 'group';
  /** Handles, besides the agent's own. */
  memberIds: string[];
  name?: string;
  topic?: string;
}
