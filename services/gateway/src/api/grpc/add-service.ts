import { once } from 'node:events';
import type {
  Metadata,
  MethodDefinition,
  Server,
  ServerDuplexStream,
  ServerReadableStream,
  ServerUnaryCall,
  ServerWritableStream,
  sendUnaryData,
  UntypedHandleCall,
} from '@grpc/grpc-js';
import { WaggleError } from '@waggle/model';
import {
  encode,
  type MethodShape,
  type Principal,
  type RequestOf,
  type ResponseOf,
  type ServiceShape,
} from '@waggle/protocol';
import { authenticate } from '../../access/authenticate.ts';
import type { ApiContext } from '../api-server.ts';
import type { KeylessOperation, Operation, StreamingOperation } from '../operation.ts';

import { toStatus } from './status.ts';

export type DuplexHandler<Request, Response> = (
  api: ApiContext,
  caller: Principal,
  call: ServerDuplexStream<Request, Response | Buffer>,
) => void;

type Handler<M extends MethodShape> = M['requestStream'] extends true
  ? M['responseStream'] extends true
    ? DuplexHandler<RequestOf<M>, ResponseOf<M>>
    : Operation<AsyncIterable<RequestOf<M>>, ResponseOf<M>>
  : M['responseStream'] extends true
    ? StreamingOperation<RequestOf<M>, ResponseOf<M>>
    : Operation<RequestOf<M>, ResponseOf<M>>;

/** Serves a generated definition. Every method is authenticated here, so none can forget to be. */
export function addService<S extends ServiceShape>(
  server: Server,
  api: ApiContext,
  service: S,
  handlers: { [M in keyof S['methods']]: Handler<S['methods'][M]> },
): void {
  for (const [key, method] of Object.entries(service.methods)) {
    const adapt = !method.responseStream ? unary : method.requestStream ? duplex : serverStreaming;
    server.addService(
      { [key]: definitionOf(service, method) },
      { [key]: adapt(api, handlers[key] as never) },
    );
  }
}

/** Serves a definition whose methods need no key. Nothing else skips authentication. */
export function addKeylessService<S extends ServiceShape>(
  server: Server,
  { deps }: ApiContext,
  service: S,
  handlers: {
    [M in keyof S['methods']]: KeylessOperation<
      RequestOf<S['methods'][M]>,
      ResponseOf<S['methods'][M]>
    >;
  },
): void {
  for (const [key, method] of Object.entries(service.methods)) {
    const operation = handlers[key] as KeylessOperation<unknown, unknown>;
    const handle: UntypedHandleCall = (
      call: ServerUnaryCall<unknown, unknown>,
      respond: sendUnaryData<unknown>,
    ) =>
      Promise.resolve()
        .then(() => operation(deps, call.getPeer().replace(/:\d+$/, ''), requestOf(call)))
        .then(
          (response) => respond(null, response),
          (error: unknown) => respond(toStatus(deps.bus.log, error)),
        );
    server.addService({ [key]: definitionOf(service, method) }, { [key]: handle });
  }
}

function definitionOf(
  service: ServiceShape,
  method: MethodShape,
): MethodDefinition<unknown, unknown> {
  return {
    path: `/${service.fullName}/${method.name}`,
    requestStream: method.requestStream,
    responseStream: method.responseStream,
    requestSerialize: (request) => encode(method.requestType, request),
    requestDeserialize(bytes) {
      try {
        return method.requestType.decode(bytes);
      } catch (cause) {
        // A throw here reaches the caller as INTERNAL. A stream has no better way to report it, but
        // a single request is replaced by its error, which `requestOf` throws.
        if (method.requestStream) throw cause;
        return new WaggleError(
          'invalid_input',
          `The request is not valid protobuf for ${method.name}.`,
          { cause },
        );
      }
    },
    // The agent stream encodes its own frames.
    responseSerialize: (response) =>
      Buffer.isBuffer(response) ? response : encode(method.responseType, response),
    responseDeserialize: (bytes) => method.responseType.decode(bytes),
  };
}

function requestOf({ request }: { request: unknown }): unknown {
  if (request instanceof WaggleError) throw request;
  return request;
}

function callerOf({ deps }: ApiContext, { metadata }: { metadata: Metadata }): Promise<Principal> {
  return authenticate(deps.directory, metadata.get('authorization')[0]);
}

function unary(api: ApiContext, operation: Operation<unknown, unknown>): UntypedHandleCall {
  return async (
    call: ServerUnaryCall<unknown, unknown> | ServerReadableStream<unknown, unknown>,
    respond: sendUnaryData<unknown>,
  ) => {
    try {
      respond(
        null,
        await operation(
          api.deps,
          await callerOf(api, call),
          'request' in call ? requestOf(call) : call,
        ),
      );
    } catch (error) {
      respond(toStatus(api.deps.bus.log, error));
    }
  };
}

function serverStreaming(
  api: ApiContext,
  operation: StreamingOperation<unknown, unknown>,
): UntypedHandleCall {
  return async (call: ServerWritableStream<unknown, unknown>) => {
    const ended = new AbortController();
    const { signal } = ended;
    call.on('cancelled', () => ended.abort(new WaggleError('unavailable', 'The caller has left.')));
    let forget: (() => void) | undefined;
    try {
      const caller = await callerOf(api, call);
      forget = api.calls.add(caller, (reason) => ended.abort(reason));
      for await (const response of operation(api.deps, caller, requestOf(call), signal)) {
        signal.throwIfAborted();
        if (!call.write(response)) await once(call, 'drain', { signal });
      }
      call.end();
    } catch (error) {
      call.emit('error', toStatus(api.deps.bus.log, signal.aborted ? signal.reason : error));
    } finally {
      forget?.();
    }
  };
}

export function duplex(
  api: ApiContext,
  handler: DuplexHandler<unknown, unknown>,
): UntypedHandleCall {
  return async (call: ServerDuplexStream<unknown, unknown>) => {
    try {
      const caller = await callerOf(api, call);
      if (!call.cancelled) handler(api, caller, call);
    } catch (error) {
      call.emit('error', toStatus(api.deps.bus.log, error));
    }
  };
}
