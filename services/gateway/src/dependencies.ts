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
} from '@waggle/protocol';
import type { Scanner } from '@waggle/scanner';
import type { Presence } from './access/presence.ts';
import type { RequestStore } from './access/request-store.ts';
import type { SignIns } from './access/sign-in-store.ts';
import type { AdapterAuthCallout } from './channels/adapter-auth-callout.ts';
import type { SystemConnection } from './cluster/system-connection.ts';
import type { EventBoard } from './event-broadcaster.ts';
import type { JobDesk } from './jobs/coordinator-client.ts';
import type { Tails } from './messages/outbound-follower.ts';
import type { CountSend } from './messages/send-counter.ts';
import type { RuntimeStore } from './runtime/runtime-store.ts';
import type { NoticeBoard } from './turns/delivery-notices.ts';
import type { TurnExchange } from './turns/turn-exchange.ts';

/** What operations work with. None of it is durable. */
export interface Dependencies {
  readonly bus: Bus;
  readonly config: Config;
  readonly directory: Directory;
  readonly live: LiveState;
  readonly inbound: InboundWriter;
  readonly store: StoreUsage;
  readonly dispatch: RpcClient<DispatchServiceDefinition>;
  readonly delivery: RpcClient<DeliveryServiceDefinition>;
  readonly ingest: RpcClient<IngestServiceDefinition>;
  readonly courier: RpcClient<CourierServiceDefinition>;
  /** These two are unset where the gateway has no login to the brokers' system account. */
  readonly system: SystemConnection | undefined;
  readonly doorkeeper: AdapterAuthCallout | undefined;
  readonly jobs: JobDesk;
  readonly exchange: TurnExchange;
  readonly notices: NoticeBoard;
  readonly presence: Presence;
  readonly countSend: CountSend;
  readonly events: EventBoard;
  readonly media: MediaStore;
  readonly runtime: RuntimeStore;
  readonly tails: Tails;
  readonly requests: RequestStore;
  readonly scanner: Scanner;
  readonly signIns: SignIns;
  isStopping(): boolean;
}
