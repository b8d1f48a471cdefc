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
  Principal,
} from '@waggle/protocol';
import type { Scanner } from '@waggle/scanner';
import type { Presence } from './access/presence.ts';
import type { RequestStore } from './access/request-store.ts';
import type { SignIns } from './access/sign-ins.ts';
import type { OpenCalls } from './api/open-calls.ts';
import type { AdapterAuthCallout } from './channels/adapter-auth-callout.ts';
import type { CountSend } from './cluster/gauges.ts';
import type { SystemConnection } from './cluster/system-connection.ts';
import type { EventBoard } from './event-broadcaster.ts';
import type { JobDesk } from './jobs/jobs.ts';
import type { Tails } from './messages/outbound-follower.ts';
import type { RuntimeStore } from './runtime/settings.ts';
import type { NoticeBoard } from './turns/delivery-notices.ts';
import type { TurnExchange } from './turns/turn-exchange.ts';

/** What operations work with. None of it is durable. */
export interface Gateway {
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

/** What gRPC and HTTP each serve. */
export interface Door {
  readonly gateway: Gateway;
  readonly calls: OpenCalls;
}

export interface Listener {
  readonly port: number;
  stop(): Promise<void>;
}

/** Each operation is written once, and every door calls it. The caller is the credential. */
export type Operation<Request, Response> = (
  gateway: Gateway,
  caller: Principal,
  request: Request,
) => Promise<Response>;

/** One that needs no key. Its caller is known only by its network address. */
export type KeylessOperation<Request, Response> = (
  gateway: Gateway,
  address: string,
  request: Request,
) => Promise<Response>;

/** The signal aborts when the caller leaves, loses its key, or the gateway stops. */
export type StreamingOperation<Request, Response> = (
  gateway: Gateway,
  caller: Principal,
  request: Request,
  signal: AbortSignal,
) => AsyncIterable<Response>;

export function everyPartition<T>(
  { bus }: Gateway,
  ask: (partition: number) => Promise<T>,
): Promise<T[]> {
  return Promise.all(Array.from({ length: bus.partitions }, (_, partition) => ask(partition)));
}
