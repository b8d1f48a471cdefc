import type { Codec } from './codec.ts';

/** A generated service definition, from which gRPC and NATS clients and servers are derived. */
export interface ServiceShape {
  readonly name: string;
  readonly fullName: string;
  readonly methods: Readonly<Record<string, MethodShape>>;
}

export interface MethodShape<Request = unknown, Response = unknown> {
  readonly name: string;
  readonly requestType: Codec<Request>;
  readonly requestStream: boolean;
  readonly responseType: Codec<Response>;
  readonly responseStream: boolean;
}

export type RequestOf<M extends MethodShape> = ReturnType<M['requestType']['decode']>;
export type ResponseOf<M extends MethodShape> = ReturnType<M['responseType']['decode']>;
