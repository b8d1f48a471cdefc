/** JetStream's snapshot and restore calls, which nats.js lacks. They keep sequences and times. */
import { JetStreamApiError, type StreamConfig } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import { type Bus, retrying } from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import type { Part } from './archive.ts';

const CHUNK_BYTES = 256 * 1024;
const SILENCE_MS = 30_000;
/** The broker unpacks and checks the whole stream before it answers the last chunk. */
const UNPACK_MS = 60 * 60_000;
const END_OF_SNAPSHOT = 204;

export interface StreamDescription {
  config: StreamConfig;
  state: unknown;
}

async function call<T>(
  nats: NatsConnection,
  subject: string,
  body: string,
  timeout = 10_000,
): Promise<T> {
  const answer = (await nats.request(subject, body, { timeout })).json<T & { error?: never }>();
  if (answer.error) throw new JetStreamApiError(answer.error);
  return answer;
}

/** The stream's description, then its chunks. Each is acknowledged once the reader has taken it. */
export async function* snapshot({ nats, newInbox }: Bus, stream: string): AsyncGenerator<Part> {
  const { chunks, description } = await retrying(async () => {
    const chunks = nats.subscribe(newInbox());
    const request = {
      deliver_subject: chunks.getSubject(),
      no_consumers: true,
      chunk_size: CHUNK_BYTES,
    };
    try {
      const subject = `$JS.API.STREAM.SNAPSHOT.${stream}`;
      const { config, state } = await call<StreamDescription>(
        nats,
        subject,
        JSON.stringify(request),
      );
      return { chunks, description: JSON.stringify({ config, state }) };
    } catch (error) {
      chunks.unsubscribe();
      throw error;
    }
  });
  const silence = setTimeout(() => chunks.unsubscribe(), SILENCE_MS);
  let problem = 'the broker fell silent';
  try {
    yield { $case: 'stream', value: description };
    for await (const chunk of chunks) {
      if (chunk.data.length === 0) {
        const { code = END_OF_SNAPSHOT, description = '' } = chunk.headers ?? {};
        if (code === END_OF_SNAPSHOT) return;
        problem = `${code} ${description}`;
        break;
      }
      yield { $case: 'chunk', value: chunk.data };
      chunk.respond();
      silence.refresh();
    }
    throw new WaggleError(
      'unavailable',
      `The copy of ${stream} broke off (${problem}). Run the backup again.`,
    );
  } finally {
    clearTimeout(silence);
    chunks.unsubscribe();
  }
}

export interface Upload {
  send(chunk: Uint8Array): Promise<void>;
  finish(): Promise<void>;
}

export async function startRestore(
  nats: NatsConnection,
  description: StreamDescription,
): Promise<Upload> {
  const subject = `$JS.API.STREAM.RESTORE.${description.config.name}`;
  const { deliver_subject: to } = await retrying(() =>
    call<{ deliver_subject: string }>(nats, subject, JSON.stringify(description)),
  );
  return {
    async send(chunk) {
      const reply = await nats.request(to, chunk, { timeout: SILENCE_MS });
      if (reply.data.length > 0) throw new Error(reply.string());
    },
    finish: () => call(nats, to, '', UNPACK_MS),
  };
}
