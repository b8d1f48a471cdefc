/**
 * JetStream's snapshot call, which nats.js lacks. A snapshot keeps sequences and times.
 *
 * The broker sends a new chunk for each one that is acknowledged, and gives up after a few seconds
 * without an acknowledgement. So while the reader is slow or has stopped, one small chunk a second is
 * still acknowledged, and kept in memory. That lasts through a pause of about an hour.
 */
import type { Msg } from '@nats-io/transport-node';
import { Alarm } from '@waggle/async';
import type { Connection } from '@waggle/bus';
import { RetryableError } from '@waggle/nats';
import { ByteQueue } from './byte-queue.ts';
import { callJetStream } from './call-jetstream.ts';
import type { StreamDescription } from './stream-description.ts';

const CHUNK_BYTES = 16 * 1024;
const PIECE_BYTES = 256 * 1024;
/** With less than this waiting for the reader, chunks are acknowledged at once. */
const READ_AHEAD_BYTES = 1024 * 1024;
const MOST_BUFFERED_BYTES = 64 * 1024 * 1024;
const KEEP_ALIVE_MS = 1000;
const SILENCE_MS = 15_000;
const END_OF_SNAPSHOT = 204;

export interface Download {
  readonly description: StreamDescription;
  /** Throws `RetryableError` if the snapshot breaks off. */
  readonly pieces: AsyncIterable<Buffer>;
  close(): void;
}

export async function downloadSnapshot(connection: Connection, stream: string): Promise<Download> {
  const buffered = new ByteQueue();
  const unacknowledged: Msg[] = [];
  const alarm = new Alarm(new AbortController().signal);
  let heardAt = performance.now();
  /** Set once the broker has sent its last word. */
  let end: { problem?: string } | undefined;

  const acknowledgeIfRoom = (): void => {
    if (buffered.length >= READ_AHEAD_BYTES) return;
    for (const chunk of unacknowledged.splice(0)) chunk.respond();
  };
  const subscription = connection.nats.subscribe(connection.newInbox(), {
    callback(error, chunk) {
      heardAt = performance.now();
      if (error) end = { problem: error.message };
      else if (chunk.data.length > 0) {
        buffered.push(chunk.data);
        unacknowledged.push(chunk);
        acknowledgeIfRoom();
      } else {
        const { code = END_OF_SNAPSHOT, description } = chunk.headers ?? {};
        end = code === END_OF_SNAPSHOT ? {} : { problem: `${code} ${description}` };
      }
      alarm.ring();
    },
  });
  const keepAlive = setInterval(() => {
    if (end || connection.nats.isClosed()) return;
    if (buffered.length < MOST_BUFFERED_BYTES) unacknowledged.shift()?.respond();
  }, KEEP_ALIVE_MS);
  const close = (): void => {
    clearInterval(keepAlive);
    subscription.unsubscribe();
  };

  async function* pieces(): AsyncGenerator<Buffer> {
    while (!end || end.problem || buffered.length > 0) {
      if (end?.problem) throw new RetryableError(end.problem);
      const piece = buffered.take(end ? Math.min(PIECE_BYTES, buffered.length) : PIECE_BYTES);
      acknowledgeIfRoom();
      if (piece) yield piece;
      else if (performance.now() - heardAt > SILENCE_MS)
        throw new RetryableError('the broker fell silent');
      else await alarm.wait(KEEP_ALIVE_MS);
    }
  }

  try {
    const { config, state } = await callJetStream<StreamDescription>(
      connection,
      `$JS.API.STREAM.SNAPSHOT.${stream}`,
      { deliver_subject: subscription.getSubject(), no_consumers: true, chunk_size: CHUNK_BYTES },
    );
    return { description: { config, state }, pieces: pieces(), close };
  } catch (error) {
    close();
    throw error;
  }
}
