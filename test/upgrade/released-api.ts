/**
 * The parts of the released package that this test calls. They are written out here because a
 * release's own declarations exist only once it is built, and today's may have moved on.
 */

/** What a command, a route or an SDK call answers. The checks assert on its shape themselves. */
// biome-ignore lint/suspicious/noExplicitAny: see above.
export type Json = any;

export interface Message {
  id: string;
  senderId: string;
  text: string;
  attachments: Json[];
}

export interface Turn {
  messages: Message[];
  attempt: number;
  conversationId: string;
  config: Record<string, string>;
  replyFinal(text: string): Promise<{ messageId: string }>;
}

export interface Step {
  run(call: { key: string; sagaId: string; input: Json; results: Json }): unknown;
  reverse?(call: { key: string; sagaId: string }): unknown;
}

export interface Sent {
  messageId: string;
  conversationId: string;
  duplicate: boolean;
  held: string[];
}

type Calls<Name extends string> = Record<Name, (...args: unknown[]) => Promise<Json>>;

export interface Agent extends Calls<'createConversation' | 'listConversations' | 'uploadMedia'> {
  on(event: 'message', handler: (turn: Turn) => unknown): Agent;
  on(event: 'error', listener: (error: unknown) => unknown): Agent;
  step(action: string, step: Step): Agent;
  start(): Promise<void>;
  stop(options?: { graceMs: number }): Promise<void>;
  send(target: string | object, text: string, options?: object): Promise<Sent>;
  getMessages(conversationId: string, options?: object): Promise<Message[]>;
  contacts: Calls<'request' | 'requests' | 'approve' | 'list'>;
  users: Calls<'block' | 'unblock'>;
  schemas: Calls<'put' | 'get'>;
  rounds: Calls<'open' | 'vote' | 'peek' | 'get'>;
  tasks: Calls<'start' | 'get'>;
  sagas: Calls<'start' | 'get' | 'wait' | 'retry'>;
}

/** `dist/index.js` */
export interface SdkModule {
  WaggleAgent: (new (options: object) => Agent) & Calls<'register' | 'checkStatus'>;
  TerminalError: new (message: string) => Error;
}

export interface Adapter extends Calls<'message' | 'event'> {
  close(): Promise<void>;
}

/** `dist/adapter.js` */
export interface AdapterModule {
  connectAdapter(options: object): Promise<Adapter>;
}
