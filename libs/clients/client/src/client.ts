import { Readable, type Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import {
  type ClientDuplexStream,
  connectivityState,
  Client as GrpcClient,
  Metadata,
} from '@grpc/grpc-js';
import { WaggleError } from '@waggle/model';
import {
  AccessServiceDefinition,
  BusServiceDefinition,
  ChannelServiceDefinition,
  type Codec,
  type ConnectRequest,
  type ConnectResponse,
  ConversationServiceDefinition,
  DirectoryServiceDefinition,
  encode,
  IntegrationServiceDefinition,
  MediaServiceDefinition,
  type MethodShape,
  OperatorServiceDefinition,
  RegistrationServiceDefinition,
  type RequestOf,
  type ResponseOf,
  ReviewServiceDefinition,
  RoundServiceDefinition,
  RuntimeServiceDefinition,
  SagaServiceDefinition,
  type ServiceShape,
  TaskServiceDefinition,
  type UploadRequest,
  type UploadResponse,
  WaitingServiceDefinition,
} from '@waggle/protocol';
import { isLoopback, parseAddress } from './address.ts';
import { fromCallError } from './call-error.ts';
import { transportFor } from './transport.ts';

/** Longer than the gateway waits for anything, so that its own explanation arrives. */
const CALL_TIMEOUT_MS = 30_000;
const CONNECT_TIMEOUT_MS = 5000;

/** A service's methods as functions. Request fields that are left out take their defaults. */
export type Calls<S extends ServiceShape> = {
  [M in keyof S['methods'] as S['methods'][M]['requestStream'] extends true ? never : M]: (
    request?: Partial<RequestOf<S['methods'][M]>>,
    signal?: AbortSignal,
  ) => S['methods'][M]['responseStream'] extends true
    ? AsyncGenerator<ResponseOf<S['methods'][M]>>
    : Promise<ResponseOf<S['methods'][M]>>;
};

/** One connection to a gateway, under one key. Every failure is a WaggleError. */
export class Client {
  readonly target: string;
  readonly bus: Calls<BusServiceDefinition> = this.bind(BusServiceDefinition);
  readonly directory: Calls<DirectoryServiceDefinition> = this.bind(DirectoryServiceDefinition);
  readonly operator: Calls<OperatorServiceDefinition> = this.bind(OperatorServiceDefinition);
  readonly conversations: Calls<ConversationServiceDefinition> = this.bind(
    ConversationServiceDefinition,
  );
  readonly channels: Calls<ChannelServiceDefinition> = this.bind(ChannelServiceDefinition);
  readonly integration: Calls<IntegrationServiceDefinition> = this.bind(
    IntegrationServiceDefinition,
  );
  readonly tasks: Calls<TaskServiceDefinition> = this.bind(TaskServiceDefinition);
  readonly rounds: Calls<RoundServiceDefinition> = this.bind(RoundServiceDefinition);
  readonly sagas: Calls<SagaServiceDefinition> = this.bind(SagaServiceDefinition);
  readonly waiting: Calls<WaitingServiceDefinition> = this.bind(WaitingServiceDefinition);
  readonly media: Calls<MediaServiceDefinition> = this.bind(MediaServiceDefinition);
  readonly runtime: Calls<RuntimeServiceDefinition> = this.bind(RuntimeServiceDefinition);
  readonly access: Calls<AccessServiceDefinition> = this.bind(AccessServiceDefinition);
  readonly review: Calls<ReviewServiceDefinition> = this.bind(ReviewServiceDefinition);
  readonly registration: Calls<RegistrationServiceDefinition> = this.bind(
    RegistrationServiceDefinition,
  );
  private readonly grpc: GrpcClient;
  private readonly metadata = new Metadata();

  /** `ca` is the path of a PEM file to trust in place of the usual authorities. */
  constructor({ url, key, ca }: { url: string; key?: string; ca?: string | undefined }) {
    // The key is checked here because grpc-js would quote an invalid one in its error.
    if (key !== undefined && !/^[\x21-\x7e]{1,1000}$/.test(key)) {
      throw new WaggleError(
        'unauthenticated',
        'The key is not valid: check WAGGLE_KEY for stray characters.',
      );
    }
    if (key) this.metadata.set('authorization', `Bearer ${key}`);
    const { target, secure } = parseAddress(url);
    this.target = target;
    const { channel, options } = transportFor(target, secure, ca);
    this.grpc = new GrpcClient(target, channel, {
      ...options,
      // Gives up on a frozen gateway while there is still time to renew a lease through another.
      'grpc.keepalive_time_ms': 4000,
      'grpc.keepalive_timeout_ms': 3000,
      'grpc.initial_reconnect_backoff_ms': 100,
      'grpc.max_reconnect_backoff_ms': 2000,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_http_proxy': isLoopback(this.target) ? 0 : 1,
      'grpc.service_config_disable_resolution': 1,
      'grpc.enable_channelz': 0,
      'grpc.enable_retries': 0,
    });
  }

  /** The raw agent stream. `AgentStream` adds reconnects, credits and renewals. */
  connect(): ClientDuplexStream<ConnectRequest, ConnectResponse> {
    const method = BusServiceDefinition.methods.connect;
    const call = this.grpc.makeBidiStreamRequest(
      ...wire(BusServiceDefinition, method),
      this.metadata,
    );
    this.watchConnection(call);
    return call;
  }

  upload(frames: AsyncIterable<UploadRequest>): Promise<UploadResponse> {
    return new Promise((resolve, reject) => {
      const route = wire(MediaServiceDefinition, MediaServiceDefinition.methods.upload);
      const call = this.grpc.makeClientStreamRequest(...route, this.metadata, (error, response) => {
        if (response) resolve(response);
        else reject(fromCallError(error, this.target));
        call.destroy();
      });
      this.watchConnection(call);
      pipeline(Readable.from(frames), call as unknown as Writable).catch((error: unknown) => {
        if (error instanceof WaggleError) reject(error);
        call.cancel();
      });
    });
  }

  close(): void {
    this.grpc.close();
  }

  private bind<S extends ServiceShape>(service: S): Calls<S> {
    const calls = Object.entries(service.methods).map(([key, method]) => {
      const complete = method.requestType as Codec<unknown> & { create(partial: unknown): unknown };
      const call = method.responseStream ? this.stream : this.unary;
      return [
        key,
        (request: unknown, signal?: AbortSignal) =>
          call.call(this, wire(service, method), complete.create(request), signal),
      ];
    });
    return Object.fromEntries(calls);
  }

  private unary(route: Wire<unknown, unknown>, request: unknown, signal?: AbortSignal): unknown {
    return new Promise((resolve, reject) => {
      const options = { deadline: Date.now() + CALL_TIMEOUT_MS };
      const call = this.grpc.makeUnaryRequest(
        ...route,
        request,
        this.metadata,
        options,
        (error, response) => {
          if (error) reject(signal?.aborted ? signal.reason : fromCallError(error, this.target));
          else resolve(response);
        },
      );
      this.watchConnection(call, signal);
    });
  }

  private async *stream(
    route: Wire<unknown, unknown>,
    request: unknown,
    signal?: AbortSignal,
  ): AsyncGenerator {
    const call = this.grpc.makeServerStreamRequest(...route, request, this.metadata);
    this.watchConnection(call, signal);
    try {
      yield* call;
    } catch (error) {
      throw signal?.aborted ? signal.reason : fromCallError(error, this.target);
    } finally {
      // Cancelling emits an error event, which is expected here.
      call.on('error', () => undefined).cancel();
    }
  }

  /**
   * Cancels a call when `signal` aborts, or when connecting takes too long. A frozen server accepts
   * the connection and never answers, and gRPC would wait for ever.
   */
  private watchConnection(
    call: NodeJS.EventEmitter & { cancel(): void },
    signal?: AbortSignal,
  ): void {
    const cancel = (): void => call.cancel();
    const timer = setTimeout(() => {
      if (this.grpc.getChannel().getConnectivityState(false) === connectivityState.CONNECTING)
        cancel();
    }, CONNECT_TIMEOUT_MS);
    if (signal?.aborted) cancel();
    signal?.addEventListener('abort', cancel);
    call.once('status', () => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', cancel);
    });
  }
}

type Wire<Request, Response> = [
  path: string,
  (request: Request) => Buffer,
  (bytes: Buffer) => Response,
];

function wire<Request, Response>(
  service: ServiceShape,
  { name, requestType, responseType }: MethodShape<Request, Response>,
): Wire<Request, Response> {
  return [
    `/${service.fullName}/${name}`,
    (request) => encode(requestType, request),
    (bytes) => responseType.decode(bytes),
  ];
}
