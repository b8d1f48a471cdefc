/**
 * What streams exist and what they hold, answered only by whoever knows. JetStream's own calls answer
 * even while a stream has no leader: a list then leaves the stream out, and a replica that may be far
 * behind describes its own copy. Neither may be read as "absent" or "empty", so use these instead.
 */

import {
  JetStreamApiError,
  type StreamConfig,
  type StreamInfo,
  type StreamInfoRequestOptions,
} from '@nats-io/jetstream';
import { RetryableError, type RetryOptions, retrying } from '@waggle/nats';
import type { Connection } from '../connection/connection.ts';
import { isFromLeader } from './from-leader.ts';

/** A cluster waits four seconds for the streams' leaders before it answers without some. */
const LIST_TIMEOUT_MS = 10_000;

interface ListPage {
  error?: ConstructorParameters<typeof JetStreamApiError>[0];
  total: number;
  limit: number;
  streams: StreamInfo[] | null;
  missing?: string[];
  offline?: Record<string, string>;
}

/** The leader's description of a stream. Fails as `unavailable` if there is no leader in time. */
export function leaderInfo(
  { manager }: Connection,
  stream: string,
  retryOptions: RetryOptions = {},
  query?: Partial<StreamInfoRequestOptions>,
): Promise<StreamInfo> {
  return retrying(async () => {
    const info = await manager.streams.info(stream, query);
    if (!isFromLeader(info)) throw new RetryableError(`${stream} has no leader`);
    return info;
  }, retryOptions);
}

/** Every stream by name, with its configuration unless no replica answered for it. */
export function listStreams(
  { nats }: Connection,
  retryOptions?: RetryOptions,
): Promise<Map<string, StreamConfig | undefined>> {
  return retrying(async () => {
    const all = new Map<string, StreamConfig | undefined>();
    for (let offset = 0; ; ) {
      const reply = await nats.request('$JS.API.STREAM.LIST', JSON.stringify({ offset }), {
        timeout: LIST_TIMEOUT_MS,
      });
      const { error, total, limit, streams, missing = [], offline = {} } = reply.json<ListPage>();
      if (error) throw new JetStreamApiError(error);
      for (const name of [...missing, ...Object.keys(offline)]) all.set(name, undefined);
      for (const { config } of streams ?? []) all.set(config.name, config);
      offset += limit;
      if (offset >= total) return all;
    }
  }, retryOptions);
}
