/**
 * The contract between a type of channel and the rest of Waggle. The configuration, the gateway,
 * ingest and delivery know a channel only through its `ChannelDefinition`.
 *
 * Every process that reads the configuration loads every definition. So a definition's file imports
 * only its settings and other light code, and loads its reader and its transport with `import()`
 * when they are called.
 */

import type { Bus } from '@waggle/bus';
import type { ChannelSchema, ChannelSettings, Config } from '@waggle/config';
import type { Directory } from '@waggle/directory';
import type {
  AdapterGrant,
  CallRequest,
  CallResponse,
  EmitRequest,
  EmitResponse,
  Principal,
  Verdict,
} from '@waggle/protocol';
import type { HealthTracker } from './health-tracker.ts';
import type { IncomingMessage, PreparedPost } from './incoming-message.ts';
import type { Transport } from './transport.ts';

export interface ChannelDefinition<Settings extends ChannelSettings = ChannelSettings>
  extends ChannelSchema<Settings> {
  /**
   * Reads the channel until `context.signal` aborts. It throws when it cannot go on, and ingest
   * then calls it again after a backoff. A channel that only answers calls leaves it out.
   */
  read?(context: ReadContext<Settings>): Promise<void>;

  /**
   * Answers a request to `/channels/NAME`, or returns undefined if the caller's credentials do not
   * fit.
   */
  answerCall?(
    context: ReadContext<Settings>,
    request: CallRequest,
  ): Promise<CallResponse | undefined>;

  /**
   * Each delivery replica calls this once for a channel, before its first send, and keeps the
   * outcome.
   */
  openTransport(channel: Channel<Settings>, bus: Bus): Promise<Transport>;

  /**
   * How many sends one replica may have in flight. The default is 4, since many servers limit a
   * client's connections.
   */
  readonly concurrentSends?: number;

  /** Whether delivery sends nothing, because callers fetch their replies. The default is false. */
  isFetched?(settings: Settings): boolean;

  /**
   * Whether a reply with no subject takes that of the message that it answers. The default is
   * false.
   */
  readonly inheritsSubject?: boolean;

  /**
   * Names the thread of a message to someone who has not written. Without it, agents can only
   * reply.
   */
  threadForFirstMessage?(message: FirstMessage): string;

  /**
   * Says why no reply from this identity could decide an approval, if none could. The approval then fails
   * at once, and not at its timeout.
   */
  whyCannotDecide?(settings: Settings, identity: string): string | undefined;

  /**
   * Marks the one type whose channels run outside Waggle and are made by `waggle adapter add`,
   * which gives each a key and a grant. It supplies the settings of one that is not in waggle.yaml.
   */
  settingsFromGrant?(grant: AdapterGrant): Settings;
}

/**
 * One channel with its settings. It is a principal, so what is sent to it waits in an inbox like
 * any other.
 */
export type Channel<Settings extends ChannelSettings = ChannelSettings> = Settings & {
  readonly handle: string;
  readonly principal: Principal;
  readonly definition: ChannelDefinition;
  /** Whether it runs outside Waggle, under a key of its own. */
  readonly isExternal: boolean;
};

/** A message from an agent to someone on a channel who has not written. */
export interface FirstMessage {
  /** The thread of the agent and that address, as `channelThread` names it. */
  readonly directThread: string;
  /** The thread that the agent asked for, or empty. */
  readonly requestedThread: string;
  /** Stays the same when the send is retried. */
  readonly key: string;
}

/** What ingest gives the reading side of one channel. */
export interface ReadContext<Settings extends ChannelSettings = ChannelSettings> {
  readonly channel: Channel<Settings>;
  readonly health: HealthTracker;
  /** Aborts when this replica must stop reading the channel. */
  readonly signal: AbortSignal;
  readonly bus: Bus;
  readonly config: Config;
  readonly directory: Directory;

  /**
   * Finds the agent with that handle, or else the channel's first. It throws `forbidden` for an
   * agent that is not the channel's, and `failed_precondition` for one that may yet be added, so
   * that its messages wait.
   */
  agent(handle?: string): Principal;
  /**
   * Checks a message and stores its files. `isBadInput` tells whether an error is the message's
   * fault.
   */
  prepare(message: IncomingMessage): Promise<PreparedPost>;
  /**
   * Resolves once the post is on disk. Posts enter their conversation in the order of the calls.
   */
  submit(post: PreparedPost): Promise<Verdict | undefined>;
  /** Keeps input that can never become a message as the dead letter `SOURCE:SEQUENCE`. */
  deadLetter(source: string, sequence: number, data: Uint8Array, error: unknown): Promise<void>;
  /** Marks the channel as failing, and logs the problem if it is new. */
  reportProblem(problem: unknown): void;
  /** Looks up the thread name of a conversation. */
  threadOf(conversation: string): Promise<string | undefined>;
  /**
   * Turns an orchestrator's event into a message. `fallbackKey` is for an envelope with no id of
   * its own.
   */
  messageFromEnvelope(request: EmitRequest, fallbackKey: string): Promise<IncomingMessage>;
  /**
   * Turns an orchestrator's event into a message and submits it. It throws if dispatch refuses the
   * message.
   */
  submitEnvelope(request: EmitRequest): Promise<EmitResponse>;
}
