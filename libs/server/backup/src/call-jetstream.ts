import { JetStreamApiError } from '@nats-io/jetstream';
import type { Connection } from '@waggle/bus';

/** A backup or a restore has no caller in a hurry, so it waits out a whole election or restart. */
export const LONG_RETRY = { withinMs: 60_000 };

/** One try at a JetStream call that nats.js has no method for. */
export async function callJetStream<T>(
  { nats }: Connection,
  subject: string,
  body: object | undefined,
  timeout = 10_000,
): Promise<T> {
  const reply = await nats.request(subject, body ? JSON.stringify(body) : '', { timeout });
  const answer = reply.json<T & { error?: never }>();
  if (answer.error) throw new JetStreamApiError(answer.error);
  return answer;
}
