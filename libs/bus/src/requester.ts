import { createInbox, type Msg, type MsgHdrs, type NatsConnection } from '@nats-io/transport-node';
import { NotYet } from './retrying.ts';

const NO_RESPONDERS = 503;

export type Request = (
  subject: string,
  data: Uint8Array,
  timeoutMs: number,
  headers?: MsgHdrs,
) => Promise<Msg>;

/**
 * Request and reply for the hot path. It fails with `NotYet`. nats.js's own builds an Error, stack
 * and all, for every request that succeeds, which costs more than the rest of the request.
 */
export function createRequester(nats: NatsConnection): Request {
  const inbox = `${createInbox()}.`;
  const waiting = new Map<string, (reply: Msg | undefined) => void>();
  let count = 0;
  nats.subscribe(`${inbox}*`, {
    callback: (error, reply) => void (error || waiting.get(reply.subject)?.(reply)),
  });

  return (subject, data, timeoutMs, headers) =>
    new Promise((resolve, reject) => {
      const reply = inbox + (count++).toString(36);
      nats.publish(subject, data, { reply, headers });
      const finish = (message?: Msg): void => {
        clearTimeout(timer);
        waiting.delete(reply);
        if (!message) reject(new NotYet(`${subject} timed out`));
        else if (message.data.length === 0 && message.headers?.code === NO_RESPONDERS) {
          reject(new NotYet(`nothing listens on ${subject}`));
        } else resolve(message);
      };
      const timer = setTimeout(finish, timeoutMs);
      waiting.set(reply, finish);
    });
}
