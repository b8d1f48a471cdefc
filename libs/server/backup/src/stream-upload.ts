import { setTimeout as sleep } from 'node:timers/promises';
import { headers } from '@nats-io/transport-node';
import { type Connection, leaderInfo, storeOnce } from '@waggle/bus';
import { NoRespondersError, RetryableError, retrying } from '@waggle/nats';
import type { CopiedRecord } from '@waggle/protocol';
import { callJetStream, LONG_RETRY } from './call-jetstream.ts';
import type { StreamDescription } from './stream-description.ts';

const WRITE_MS = 60_000;
/** Together they last five seconds, after which the broker drops an upload that has had no chunk. */
const ROUTE_TRIES = 100;
const ROUTE_PAUSE_MS = 50;
/** The broker unpacks and checks the whole stream before it answers the last chunk. */
const UNPACK_MS = 60 * 60_000;

/** JetStream's `err_code` for a restore that has failed. */
const RESTORE_FAILED = 10062;

/** The broker has given up on an upload and kept nothing of it, so it can be made again. */
export class UploadDroppedError extends Error {}

/** Makes one stream from its copy: first any chunks of a snapshot, then any records. */
export class StreamUpload {
  /** Where the broker takes the snapshot's chunks, once there has been one. */
  private chunkSubject: string | undefined;
  private exists = false;
  /** The stream's last sequence must be at least this in the end. */
  private lastSequence: number;

  constructor(
    private readonly connection: Connection,
    private readonly description: StreamDescription,
  ) {
    this.lastSequence = description.state.last_seq;
  }

  get name(): string {
    return this.description.config.name;
  }

  async addChunk(chunk: Uint8Array): Promise<void> {
    if (this.exists) return;
    this.chunkSubject ??= (
      await this.call<{ deliver_subject: string }>('RESTORE', this.description)
    ).deliver_subject;
    // In a cluster the subject can be announced before our broker has a route to it. "No responders"
    // proves that the chunk was not taken. After any other error, sending it again could store it twice.
    for (let tries = 1; ; tries++) {
      try {
        const reply = await this.connection.request(this.chunkSubject, chunk, WRITE_MS);
        if (reply.data.length > 0) await this.handleRefusal(Buffer.from(reply.data).toString());
        return;
      } catch (error) {
        if (!(error instanceof NoRespondersError)) throw error;
        if (tries === ROUTE_TRIES) throw new UploadDroppedError(error.message);
        await sleep(ROUTE_PAUSE_MS);
      }
    }
  }

  /** They are sent together and never again, since a retry could put an old value after a newer one. */
  async addRecords(records: CopiedRecord[]): Promise<void> {
    await this.create();
    const sequences = await Promise.all(
      records.map((record) => {
        const own = record.headers.size > 0 ? headers() : undefined;
        for (const [key, value] of record.headers) own?.set(key, value);
        return storeOnce(this.connection, record.subject, record.data, own, WRITE_MS);
      }),
    );
    this.lastSequence = Math.max(this.lastSequence, ...sequences);
  }

  /** Resolves once a majority of the stream's replicas have all of it. */
  async finish(): Promise<void> {
    await this.create();
    await this.replicated();
  }

  /**
   * nats-server 2.14 reports a failure for a chunk that it had stopped reading, even when it stopped
   * because it had the whole stream. The stream itself then shows which it was.
   */
  private async handleRefusal(reply: string): Promise<void> {
    if (!reply.includes(`"err_code":${RESTORE_FAILED}`)) throw new Error(reply);
    const { messages, last_seq: last } = this.description.state;
    const info = await leaderInfo(this.connection, this.name, { withinMs: 2000 }).catch(
      () => undefined,
    );
    if (!info) throw new UploadDroppedError(reply);
    if (info.state.messages < messages || info.state.last_seq < last) throw new Error(reply);
    this.exists = true;
  }

  private async create(): Promise<void> {
    if (this.exists) return;
    if (this.chunkSubject) {
      await callJetStream(this.connection, this.chunkSubject, undefined, UNPACK_MS);
    } else {
      // Its sequences go on from the original's, so that none that is noted elsewhere is used again.
      const first = this.lastSequence > 0 ? { first_seq: this.lastSequence + 1 } : {};
      await this.call('CREATE', { ...this.description.config, ...first });
    }
    this.exists = true;
    await this.replicated();
  }

  private async replicated(): Promise<void> {
    const check = async (): Promise<void> => {
      const { config, state, cluster } = await leaderInfo(this.connection, this.name, LONG_RETRY);
      if (state.last_seq < this.lastSequence)
        throw new Error(
          `it ends at record ${state.last_seq}, and should reach ${this.lastSequence}`,
        );
      const current = cluster?.replicas?.filter((one) => one.current && !one.lag).length ?? 0;
      if (1 + current <= config.num_replicas / 2)
        throw new RetryableError('its replicas are behind');
    };
    await retrying(check, { withinMs: UNPACK_MS });
  }

  private call<T>(verb: string, body: object): Promise<T> {
    const subject = `$JS.API.STREAM.${verb}.${this.name}`;
    return retrying(() => callJetStream<T>(this.connection, subject, body), LONG_RETRY);
  }
}
