import type { Codec } from '@waggle/protocol';
import type { Bus } from '../bus.ts';
import type { ReceivedMessage } from './messaging.ts';

/**
 * Listens for messages that are never stored, and so may be missed. `alone` says that the subject is this
 * listener's own. Returns a function that stops it.
 */
export function subscribe<T>(
  bus: Bus,
  subject: string,
  codec: Codec<T>,
  listener: (value: T, subject: string) => void,
  { alone = false }: { alone?: boolean } = {},
): () => void {
  const drop = (err: unknown): void =>
    bus.log.warn({ err, subject }, 'dropped a message from another service');
  const hear = (message: ReceivedMessage): true => {
    try {
      listener(codec.decode(message.data), message.subject);
    } catch (error) {
      drop(error);
    }
    return true;
  };
  const subscription = bus.nats.subscribe(subject, {
    callback: (error, message) => void (error ? drop(error) : hear(message)),
  });
  const close = alone ? bus.listenLocally(subject, hear) : undefined;
  return () => {
    close?.();
    subscription.unsubscribe();
  };
}
