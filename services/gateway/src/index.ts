import { type Bus, rpcClient } from '@waggle/bus';
import { type Config, joinHostPort } from '@waggle/config';
import { Directory } from '@waggle/directory';
import type { Addresses, Home } from '@waggle/home';
import { InboundWriter, StoreUsage } from '@waggle/inbound';
import { openLiveState } from '@waggle/live-state';
import { MediaStore } from '@waggle/media';
import { OPERATOR } from '@waggle/model';
import type { Principal } from '@waggle/protocol';
import {
  CourierServiceDefinition,
  DeliveryServiceDefinition,
  DispatchServiceDefinition,
  IngestServiceDefinition,
  TurnStoreServiceDefinition,
} from '@waggle/protocol';
import { Scanner } from '@waggle/scanner';
import type { Health } from '@waggle/telemetry';
import { ensureOperator } from './access/operator-key.ts';
import { Presence } from './access/presence.ts';
import { RequestStore } from './access/request-store.ts';
import { SignInStore } from './access/sign-in-store.ts';
import { linkPath } from './access/sign-ins.ts';
import { startGrpc } from './api/grpc/grpc-server.ts';
import { startHttp } from './api/http-server.ts';
import { OpenCalls } from './api/open-calls.ts';
import { AdapterAuthCallout } from './channels/adapter-auth-callout.ts';
import { createMissingAdapterStreams, registerChannels } from './channels/adapters.ts';
import { FormatCheck } from './cluster/format-check.ts';
import { reportGauges } from './cluster/gauges.ts';
import { gatewayHealth } from './cluster/health.ts';
import { startSweeping } from './cluster/sweep.ts';
import { SystemConnection, type SystemLogin } from './cluster/system-connection.ts';
import type { Dependencies } from './dependencies.ts';
import { EventBroadcaster } from './event-broadcaster.ts';
import { CoordinatorClient } from './jobs/coordinator-client.ts';
import { OutboundFollower } from './messages/outbound-follower.ts';
import { sendCounter } from './messages/send-counter.ts';
import { chargeSenders } from './messages/send-rates.ts';
import { openRuntimeStore } from './runtime/runtime-store.ts';
import { DeliveryNotices } from './turns/delivery-notices.ts';
import { SentSessions } from './turns/sent-sessions.ts';
import { TurnExchange } from './turns/turn-exchange.ts';
import { Causes } from './waiting/causes.ts';
import { StepEvents } from './waiting/step-events.ts';

export interface RunningGateway extends Health {
  readonly addresses: Addresses;
  /** The path of a link that signs the operator in to the console, once. */
  operatorLink(): Promise<string>;
  stop(): Promise<void>;
}

export interface BrokerAccess {
  /** Measures the disk of a broker on this machine. */
  freeDiskBytes?: (() => number) | undefined;
  /** The login of the NATS user `doorkeeper`, for the auth callout and the brokers' health. */
  doorkeeper?: SystemLogin | undefined;
}

/** Authenticates agents and owners, and serves the API. It holds no durable state. */
export async function startGateway(
  bus: Bus,
  config: Config,
  home: Home,
  { freeDiskBytes, doorkeeper }: BrokerAccess,
): Promise<RunningGateway> {
  const live = await openLiveState(config.redis, bus);
  const directory = await Directory.open(bus);
  await ensureOperator(directory, home, config.operatorKey);
  await registerChannels(directory, config);
  await createMissingAdapterStreams(bus, directory);
  const system = doorkeeper && (await SystemConnection.open(bus, doorkeeper));
  const store = await StoreUsage.start(bus, {
    maxBytes: config.maxStore,
    freeDiskBytes,
    brokersAreOutOfDisk: () => !!system?.isOutOfDisk,
  });
  const delivery = rpcClient(bus, DeliveryServiceDefinition);
  const turnStore = rpcClient(bus, TurnStoreServiceDefinition);
  const events = new EventBroadcaster(bus);
  const inbound = new InboundWriter(
    bus,
    {
      admit: (bytes, endsWork) => store.admit(bytes, endsWork),
      countLogged: (bytes) => store.count(bytes),
      charge: (senders) => chargeSenders(live, config.rates, senders),
      directoryRevision: () => directory.revision,
      isDiskFull: () => store.isDiskFull,
    },
    { direct: true },
  );
  let stopping = false;
  const deps: Dependencies = {
    bus,
    config,
    directory,
    live,
    store,
    inbound,
    dispatch: rpcClient(bus, DispatchServiceDefinition),
    delivery,
    turnStore,
    ingest: rpcClient(bus, IngestServiceDefinition),
    channelSender: rpcClient(bus, CourierServiceDefinition),
    system,
    authCallout:
      doorkeeper &&
      system &&
      (await AdapterAuthCallout.start(bus, directory, system.nats, doorkeeper.issuerSeed)),
    coordinator: new CoordinatorClient(bus, events),
    exchange: new TurnExchange(bus, delivery, inbound),
    notices: new DeliveryNotices(bus),
    stepEvents: new StepEvents(bus),
    causes: new Causes(bus, turnStore),
    formatCheck: await FormatCheck.open(bus),
    sentSessions: new SentSessions(),
    presence: new Presence(live, bus.id),
    countSend: sendCounter(bus.metrics),
    events,
    media: await MediaStore.open(bus, config.retention),
    runtime: await openRuntimeStore(bus),
    outboundFollower: new OutboundFollower(bus),
    requests: await RequestStore.open(bus, config.requests.expireAfter),
    scanner: new Scanner(config.scan),
    signIns: await SignInStore.open(bus, directory),
    isStopping: () => stopping,
  };
  await deps.media.setExpiry(config.retention);
  reportGauges(deps);
  const stopSweeping = startSweeping(deps);

  const health = gatewayHealth(deps);
  const api = { deps, calls: new OpenCalls(directory) };
  const grpc = await startGrpc(api, health);
  const http = await startHttp(api, health);
  const secure = config.tls.cert !== undefined;
  return {
    ...health,
    addresses: {
      http: `${secure ? 'https' : 'http'}://${reachable(config.http.host, http.port)}`,
      grpc: (secure ? 'grpcs://' : '') + reachable(config.grpc.host, grpc.port),
    },
    operatorLink: async () =>
      linkPath(await deps.signIns.issue('link', directory.byId(OPERATOR) as Principal)),
    async stop() {
      stopping = true;
      stopSweeping();
      const closing = Promise.all([grpc.stop(), http.stop()]);
      api.calls.close();
      await closing;
      await Promise.all([
        deps.inbound.stop(),
        deps.exchange.idle(),
        deps.presence.stop(),
        deps.coordinator.stop(),
        system?.close(),
      ]);
      deps.authCallout?.stop();
      deps.notices.stop();
      deps.stepEvents.stop();
      deps.events.stop();
      store.stop();
      live.close();
      await directory.close();
    },
  };
}

/** A listener on every interface is announced by its loopback address. */
function reachable(host: string, port: number): string {
  return joinHostPort(host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host, port);
}
