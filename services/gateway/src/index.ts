import { type Bus, rpcClient } from '@waggle/bus';
import { type Config, joinHostPort } from '@waggle/config';
import { Directory } from '@waggle/directory';
import type { Addresses, Home } from '@waggle/home';
import { DeliveryServiceDefinition, DispatchServiceDefinition } from '@waggle/protocol';
import type { Gateway } from './gateway.ts';
import { startGrpc } from './grpc/grpc-server.ts';
import { startHttp } from './http/http-server.ts';
import { InboundWriter } from './inbound-writer.ts';
import { OpenCalls } from './open-calls.ts';
import { ensureOperator } from './operator-key.ts';
import { Presence } from './presence.ts';
import { StoreGauge } from './store-gauge.ts';
import { NoticeBoard } from './turns/notice-board.ts';
import { TurnExchange } from './turns/turn-exchange.ts';

export interface RunningGateway {
  readonly addresses: Addresses;
  isReady(): boolean;
  stop(): Promise<void>;
}

/** Authenticates agents and owners, and serves the API. It holds no durable state. */
export async function startGateway(
  bus: Bus,
  config: Config,
  home: Home,
  freeDiskBytes?: () => number,
): Promise<RunningGateway> {
  const directory = await Directory.open(bus);
  await ensureOperator(directory, home, config.operatorKey);
  const store = await StoreGauge.start(bus, { maxBytes: config.maxStore, freeDiskBytes });
  const delivery = rpcClient(bus, DeliveryServiceDefinition);
  const gateway: Gateway = {
    bus,
    directory,
    store,
    inbound: new InboundWriter(bus, (bytes, endsWork) => store.admit(bytes, endsWork)),
    dispatch: rpcClient(bus, DispatchServiceDefinition),
    delivery,
    exchange: new TurnExchange(bus, delivery),
    notices: new NoticeBoard(bus),
    presence: new Presence(),
  };

  let stopping = false;
  const isReady = (): boolean => !stopping && bus.isConnected();
  const grpc = await startGrpc({ gateway, calls: new OpenCalls(directory) }, config.grpc, isReady);
  const http = await startHttp(config.http, isReady);
  return {
    addresses: {
      http: `http://${reachable(config.http.host, http.port)}`,
      grpc: reachable(config.grpc.host, grpc.port),
    },
    isReady,
    async stop() {
      stopping = true;
      await grpc.stop();
      await Promise.all([gateway.inbound.stop(), gateway.exchange.idle(), http.stop()]);
      gateway.notices.stop();
      store.stop();
      await directory.close();
    },
  };
}

/** A listener on every interface is announced by its loopback address. */
function reachable(host: string, port: number): string {
  return joinHostPort(host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host, port);
}
