import type { Bus, RpcClient } from '@waggle/bus';
import type { Config } from '@waggle/config';
import type { Directory } from '@waggle/directory';
import type { LiveState } from '@waggle/live-state';
import type {
  DeliveryServiceDefinition,
  DispatchServiceDefinition,
  Principal,
} from '@waggle/protocol';
import type { CountSend } from './gateway-metrics.ts';
import type { InboundWriter } from './inbound-writer.ts';
import type { Presence } from './presence.ts';
import type { StoreGauge } from './store-gauge.ts';
import type { NoticeBoard } from './turns/notice-board.ts';
import type { TurnExchange } from './turns/turn-exchange.ts';

/** What operations work with. None of it is durable. */
export interface Gateway {
  readonly bus: Bus;
  readonly config: Config;
  readonly directory: Directory;
  readonly live: LiveState;
  readonly inbound: InboundWriter;
  readonly store: StoreGauge;
  readonly dispatch: RpcClient<DispatchServiceDefinition>;
  readonly delivery: RpcClient<DeliveryServiceDefinition>;
  readonly exchange: TurnExchange;
  readonly notices: NoticeBoard;
  readonly presence: Presence;
  readonly countSend: CountSend;
}

/** Each operation is written once, and every door calls it. The caller is the credential. */
export type Operation<Request, Response> = (
  gateway: Gateway,
  caller: Principal,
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
