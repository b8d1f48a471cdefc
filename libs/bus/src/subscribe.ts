import type { Codec } from '@waggle/protocol';
import type { Bus } from './bus.ts';

/** Listens for hints that are never stored, so may be missed. Returns the way to stop. */
export function subscribe<T>(
  bus: Bus,
  subject: string,
  codec: Codec<T>,
  listener: (value: T, subject: string) => void,
): () => void {
  const subscription = bus.nats.subscribe(subject, {
    callback: (error, message) => {
      try {
        if (error) throw error;
        listener(codec.decode(message.data), message.subject);
      } catch (err) {
        bus.log.warn({ err, subject }, 'dropped a message from another service');
      }
    },
  });
  return () => subscription.unsubscribe();
}
