import { headers } from '@nats-io/transport-node';
import { hasCode, WaggleError } from '@waggle/model';
import { RetryableError, type RetryOptions, retrying } from '@waggle/nats';
import {
  encode,
  Failure,
  type MethodShape,
  type RequestOf,
  type ResponseOf,
  type ServiceShape,
} from '@waggle/protocol';
import type { Bus } from '../bus.ts';
import { rpcSubject } from '../layout.ts';
import { FAILURE_HEADER, REPEAT_HEADER } from './rpc-server.ts';

/** Longer than a read may wait to catch up. */
const CALL_TIMEOUT_MS = 3000;

export interface CallOptions extends RetryOptions {
  /** The timeout of each try. */
  timeoutMs?: number;
}

export type RpcClient<S extends ServiceShape> = {
  [M in keyof S['methods']]: (
    partition: number,
    request: RequestOf<S['methods'][M]>,
    options?: CallOptions,
  ) => Promise<ResponseOf<S['methods'][M]>>;
};

/** Calls whichever replica owns a partition, and by default waits out a takeover. */
export function rpcClient<S extends ServiceShape>(bus: Bus, service: S): RpcClient<S> {
  const repeated = headers();
  repeated.set(REPEAT_HEADER, '1');
  const shortName = service.name.replace('Service', '').toLowerCase();

  const bind = (name: string, method: MethodShape) => {
    return async (
      partition: number,
      request: unknown,
      options: CallOptions = {},
    ): Promise<unknown> => {
      const { timeoutMs: timeout = CALL_TIMEOUT_MS } = options;
      const subject = rpcSubject(service.name, partition, name);
      const data = encode(method.requestType, request);
      try {
        return await retrying(async (repeat) => {
          const headers = repeat ? repeated : undefined;
          const reply = await bus.request(subject, data, timeout, headers);
          if (!reply.headers?.has(FAILURE_HEADER)) return method.responseType.decode(reply.data);
          const error = WaggleError.fromFailure(Failure.decode(reply.data));
          throw error.code === 'unavailable' ? new RetryableError(error.message) : error;
        }, options);
      } catch (error) {
        if (!hasCode(error, 'unavailable')) throw error;
        throw new WaggleError(
          'unavailable',
          `No ${shortName} replica answers for partition ${partition}. Check that ${shortName} ` +
            'and the broker are running: `waggle doctor` says what is down.',
          { cause: error.cause },
        );
      }
    };
  };
  const methods = Object.entries(service.methods).map(([name, method]) => [
    name,
    bind(name, method),
  ]);
  return Object.fromEntries(methods) as RpcClient<S>;
}
