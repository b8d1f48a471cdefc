import type {
  Duration,
  MessageContext,
  MessageOptions,
  WaggleAgentOptions,
  WaggleMessage,
} from '@waggle/sdk';

export type Handler = (context: MessageContext) => unknown;

/** Makes a wait throw a `WaitError` with this code. For a `timeout`, move the clock instead. */
export interface Failure {
  fail: 'rejected' | 'dead_lettered' | 'expired' | 'unanswered' | 'not_found';
}

export type Answer = string | ({ text: string } & Omit<MessageOptions, 'replyTo'>) | Failure;

export type Decision = boolean | { approved: boolean; note?: string } | Failure;

/** A fixed response, or a function of the question. If that returns undefined, the turn waits. */
export type Script<T> = T | ((question: WaggleMessage) => T | undefined | Promise<T | undefined>);

export interface TestAgentOptions
  extends Pick<WaggleAgentOptions, 'historyLimit' | 'maxMessages' | 'sessions'> {
  /** How each handle answers `ask`. A question to any other handle waits. */
  answers?: Record<string, Script<Answer>>;
  /** How each handle decides `approve`. An approval by any other handle waits. */
  approvals?: Record<string, Script<Decision>>;
  /** The agent's handle. The default is `agent`. Its owner is `user`. */
  handle?: string;
  /** What the handler gets as `context.config`. */
  config?: Record<string, string>;
  /** How many failures make a dead letter. The default is the bus's, 5. */
  maxAttempts?: number;
  /** The longest that a wait may be. The default is the bus's, 30 days. */
  retention?: Duration;
  /**
   * How much real time the handler may spend without a step, a send or a return, before the test fails.
   * The default is 4 s, which is inside most test runners' own limit.
   */
  stuckAfter?: Duration;
}

export interface SendOptions extends Omit<MessageOptions, 'replyTo' | 'attachments'> {
  /** The sender. The default is the owner, `user`. Any other handle is an agent. */
  from?: string;
  /** The thread's name. The default is the sender's direct conversation with the agent. */
  thread?: string;
  /** Sends it as a question, in a conversation of its own, as `agent.ask` does. */
  ask?: boolean;
}
