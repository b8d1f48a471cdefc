import { headers } from '@nats-io/transport-node';
import { WaggleError } from '@waggle/model';
import {
  encode,
  Failure,
  type RequestOf,
  type ResponseOf,
  type ServiceShape,
} from '@waggle/protocol';
import type { Bus } from '../bus.ts';
import type { ReceivedMessage } from '../connection/messaging.ts';
import { rpcSubject } from '../layout.ts';

/** Set on a reply whose payload is a Failure. */
export const FAILURE_HEADER = 'Waggle-Failure';
/** Set on a retry, which the server may have received before. */
export const REPEAT_HEADER = 'Waggle-Repeat';

export type RpcHandlers<S extends ServiceShape> = {
  [M in keyof S['methods']]: (
    request: RequestOf<S['methods'][M]>,
    repeat: boolean,
  ) => Promise<ResponseOf<S['methods'][M]>>;
};

export interface RpcOwner {
  readonly partition: number;
  /** While this is false, requests are ignored, so that whichever replica has taken over answers them. */
  isValid(): boolean;
}

/** Answers a partition's calls. Returns a function that stops it after the calls in flight. */
export function serveRpc<S extends ServiceShape>(
  bus: Bus,
  service: S,
  owner: RpcOwner,
  handlers: RpcHandlers<S>,
): () => Promise<void> {
  const inFlight = new Set<Promise<void>>();

  async function answer(message: ReceivedMessage): Promise<void> {
    const name = message.subject.slice(message.subject.lastIndexOf('.') + 1);
    const method = service.methods[name];
    const { reply: replyTo } = message;
    if (!replyTo) return;
    try {
      if (!method) throw new WaggleError('internal', `${service.name} has no ${name}. Upgrade it.`);
      const request = method.requestType.decode(message.data) as RequestOf<S['methods'][string]>;
      const response = await handlers[name]?.(request, message.headers !== undefined);
      bus.publish(replyTo, encode(method.responseType, response));
    } catch (error) {
      const lost = !owner.isValid();
      if (!lost && !(error instanceof WaggleError))
        bus.log.error({ err: error, name }, 'a call failed');
      const failure = WaggleError.from(
        lost ? new WaggleError('unavailable', '') : error,
      ).toFailure();
      const marked = headers();
      marked.set(FAILURE_HEADER, '1');
      bus.publish(replyTo, encode(Failure, failure), { headers: marked });
    }
  }

  const take = (message: ReceivedMessage): boolean => {
    if (!owner.isValid()) return false;
    const call = answer(message).finally(() => inFlight.delete(call));
    inFlight.add(call);
    return true;
  };
  const subjectOf = (method: string): string => rpcSubject(service.name, owner.partition, method);
  const subscription = bus.nats.subscribe(subjectOf('*'), {
    callback: (error, message) => void (error || take(message)),
  });
  const localListeners = Object.keys(service.methods).map((name) =>
    bus.listenLocally(subjectOf(name), take),
  );

  return async () => {
    for (const close of localListeners) close();
    // Draining answers what the broker has already sent. It cannot finish while disconnected.
    const giveUp = AbortSignal.timeout(500);
    const waited = new Promise((resolve) => giveUp.addEventListener('abort', resolve));
    await Promise.race([subscription.drain().catch(() => undefined), waited]);
    subscription.unsubscribe();
    await Promise.all(inFlight);
  };
}
