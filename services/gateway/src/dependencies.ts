import type { Bus, RpcClient } from '@waggle/bus';
import type { Config } from '@waggle/config';
import type { Directory } from '@waggle/directory';
import type { InboundWriter, StoreUsage } from '@waggle/inbound';
import type { LiveState } from '@waggle/live-state';
import type { MediaStore } from '@waggle/media';
import type {
  CourierServiceDefinition,
  DeliveryServiceDefinition,
  DispatchServiceDefinition,
  IngestServiceDefinition,
  TurnStoreServiceDefinition,
} from '@waggle/protocol';
import type { Scanner } from '@waggle/scanner';
import type { Presence } from './access/presence.ts';
import type { RequestStore } from './access/request-store.ts';
import type { SignInStore } from './access/sign-in-store.ts';
import type { AdapterAuthCallout } from './channels/adapter-auth-callout.ts';
import type { FormatCheck } from './cluster/format-check.ts';
import type { SystemConnection } from './cluster/system-connection.ts';
import type { EventBroadcaster } from './event-broadcaster.ts';
import type { CoordinatorClient } from './jobs/coordinator-client.ts';
import type { OutboundFollower } from './messages/outbound-follower.ts';
import type { CountSend } from './messages/send-counter.ts';
import type { RuntimeStore } from './runtime/runtime-store.ts';
import type { DeliveryNotices } from './turns/delivery-notices.ts';
import type { SentSessions } from './turns/sent-sessions.ts';
import type { TurnExchange } from './turns/turn-exchange.ts';
import type { Causes } from './waiting/causes.ts';
import type { StepEvents } from './waiting/step-events.ts';

/**
 * Everything that index.ts wires up. The APIs carry all of it, and each operation picks the part
 * that it uses. None of it is durable.
 *
 * A file that defines one of these types must not import this one, or the two would be a cycle.
 */
export interface Dependencies {
  readonly bus: Bus;
  readonly config: Config;
  readonly directory: Directory;
  /** Rates, presence, activity and the working copy of sessions, in Redis or in memory. */
  readonly live: LiveState;
  /** Appends to the inbound logs, and waits for dispatch's verdict. */
  readonly inbound: InboundWriter;
  /** How full the store is. */
  readonly store: StoreUsage;
  readonly dispatch: RpcClient<DispatchServiceDefinition>;
  readonly delivery: RpcClient<DeliveryServiceDefinition>;
  /** The part of delivery that keeps sessions and turns' steps. */
  readonly turnStore: RpcClient<TurnStoreServiceDefinition>;
  readonly ingest: RpcClient<IngestServiceDefinition>;
  /** The part of delivery that sends on channels, which the proto calls CourierService. */
  readonly channelSender: RpcClient<CourierServiceDefinition>;
  /**
   * `system` and `authCallout` are unset where the gateway has no login to the brokers' system
   * account.
   */
  readonly system: SystemConnection | undefined;
  readonly authCallout: AdapterAuthCallout | undefined;
  readonly coordinator: CoordinatorClient;
  readonly exchange: TurnExchange;
  readonly notices: DeliveryNotices;
  readonly stepEvents: StepEvents;
  readonly causes: Causes;
  readonly formatCheck: FormatCheck;
  readonly sentSessions: SentSessions;
  readonly presence: Presence;
  readonly countSend: CountSend;
  readonly events: EventBroadcaster;
  readonly media: MediaStore;
  readonly runtime: RuntimeStore;
  readonly outboundFollower: OutboundFollower;
  readonly requests: RequestStore;
  readonly scanner: Scanner;
  readonly signIns: SignInStore;
  isStopping(): boolean;
}
