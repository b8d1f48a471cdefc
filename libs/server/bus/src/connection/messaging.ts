import type { Msg, MsgHdrs, NatsConnection, PublishOptions } from '@nats-io/transport-node';
import { afterTick, soon } from '@waggle/async';
import { NoRespondersError, RetryableError } from '@waggle/nats';

const NO_RESPONDERS = 503;
const HEADER_ROOM = 512;

/** A received message, whether it came through the broker or from within this process. */
export type ReceivedMessage = Pick<Msg, 'subject' | 'data' | 'reply' | 'headers'>;

/** Publish and request, for the hot path. */
export interface Messaging {
  /** Everything published in one turn of the event loop goes out in one write. */
  publish(subject: string, data?: Uint8Array, options?: PublishOptions): void;
  /**
   * Sends a request, and fails with `RetryableError`. nats.js's own `request` builds an Error, stack and all, for every request that
   * succeeds, which costs more than the rest of the request.
   */
  request(
    subject: string,
    data: Uint8Array,
    timeoutMs: number,
    headers?: MsgHdrs,
  ): Promise<ReceivedMessage>;
  /**
   * Registers the only listener that a subject has anywhere. What this process publishes to it goes
   * straight there, or to the broker if `take` returns false. Returns a function that stops it.
   */
  listenLocally(subject: string, take: (message: ReceivedMessage) => boolean): () => void;
  /** Gives a message to this process's listener at once, and never to the broker. Says if there is one. */
  publishLocally(subject: string, data: Uint8Array): boolean;
}

export function createMessaging(nats: NatsConnection, inbox: string): Messaging {
  let queued: Parameters<Messaging['publish']>[] = [];
  const flush = (): void => {
    const due = queued;
    queued = [];
    if (!nats.isClosed()) for (const message of due) nats.publish(...message);
  };
  const toBroker: Messaging['publish'] = (...message) => {
    if (queued.push(message) === 1) afterTick(flush);
  };

  const localListeners = new Map<string, (message: ReceivedMessage) => boolean>();
  const listenLocally: Messaging['listenLocally'] = (subject, take) => {
    localListeners.set(subject, take);
    return () => void (localListeners.get(subject) === take && localListeners.delete(subject));
  };
  const publish: Messaging['publish'] = (subject, data = new Uint8Array(), options) => {
    if (data.length > 1024 * 1024 - HEADER_ROOM) throw new Error(`too large for ${subject}`);
    if (!localListeners.has(subject)) return toBroker(subject, data, options);
    soon(() => {
      const message = { subject, data, reply: options?.reply, headers: options?.headers };
      if (!localListeners.get(subject)?.(message)) toBroker(subject, data, options);
    });
  };

  let count = 0;
  nats.subscribe(`${inbox}.*`, {
    callback: (error, reply) => void (error || localListeners.get(reply.subject)?.(reply)),
  });
  const request: Messaging['request'] = (subject, data, timeoutMs, headers) =>
    new Promise((resolve, reject) => {
      if (nats.isClosed()) throw new Error('the connection to the broker is closed');
      const reply = `${inbox}.${(count++).toString(36)}`;
      publish(subject, data, { reply, headers });
      const finish = (message?: ReceivedMessage): true => {
        clearTimeout(timer);
        localListeners.delete(reply);
        if (!message) reject(new RetryableError(`${subject} timed out`));
        else if (message.data.length === 0 && message.headers?.code === NO_RESPONDERS) {
          reject(new NoRespondersError(`nothing listens on ${subject}`));
        } else resolve(message);
        return true;
      };
      const timer = setTimeout(finish, timeoutMs);
      localListeners.set(reply, finish);
    });
  const publishLocally: Messaging['publishLocally'] = (subject, data) =>
    localListeners.get(subject)?.({ subject, data, reply: undefined, headers: undefined }) ?? false;
  return { publish, request, listenLocally, publishLocally };
}
