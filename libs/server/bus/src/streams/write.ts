import { JetStreamApiError } from '@nats-io/jetstream';
import { headers, type MsgHdrs, nanos } from '@nats-io/transport-node';
import { REQUEST_TIMEOUT_MS, type RetryOptions, retrying } from '@waggle/nats';
import type { Connection } from '../connection/connection.ts';
import { mayTrim } from './trim-hold.ts';

interface Acknowledgement {
  error?: ConstructorParameters<typeof JetStreamApiError>[0];
  seq: number;
}

const utf8 = new TextDecoder();

/** One try at storing a record. Returns its sequence. */
export async function storeOnce(
  bus: Connection,
  subject: string,
  data: Uint8Array,
  stamp?: MsgHdrs,
  timeoutMs = REQUEST_TIMEOUT_MS,
): Promise<number> {
  const reply = await bus.request(subject, data, timeoutMs, stamp);
  const { error, seq }: Acknowledgement = JSON.parse(utf8.decode(reply.data));
  if (error) throw new JetStreamApiError(error);
  return seq;
}

/** The header with which the broker deletes one record after so many seconds. */
export const TTL_HEADER = 'Nats-TTL';

/**
 * Stores a record and returns its sequence. Without an `id`, a retry may store it twice. `ttlMs` needs
 * a stream that allows it.
 */
export function store(
  bus: Connection,
  subject: string,
  data: Uint8Array,
  { id, ttlMs, ...retryOptions }: RetryOptions & { id?: string; ttlMs?: number } = {},
): Promise<number> {
  const stamp = id === undefined && ttlMs === undefined ? undefined : headers();
  if (id !== undefined) stamp?.set('Nats-Msg-Id', id);
  if (ttlMs !== undefined) stamp?.set(TTL_HEADER, `${Math.max(1, Math.ceil(ttlMs / 1000))}s`);
  return retrying(() => storeOnce(bus, subject, data, stamp), retryOptions);
}

/** Deletes the records up to `sequence`, and that one, unless a backup is being made. Says whether it did. */
export async function purgeThrough(
  bus: Connection,
  stream: string,
  sequence: number,
): Promise<boolean> {
  if (sequence <= 0 || !(await mayTrim(bus))) return false;
  await retrying(() => bus.manager.streams.purge(stream, { seq: sequence + 1 }));
  return true;
}

/** Has the broker itself delete a stream's records at this age, or never if it is 0. */
export function setMaxAge({ manager }: Connection, stream: string, ageMs: number): Promise<void> {
  return retrying(async () => {
    const { config } = await manager.streams.info(stream);
    const wanted = nanos(ageMs);
    if (config.max_age !== wanted)
      await manager.streams.update(stream, {
        max_age: wanted,
        duplicate_window: Math.min(config.duplicate_window, wanted || config.duplicate_window),
      });
  });
}

/** Deletes the records on a subject, and returns how many. With `through`, any later record stays. */
export async function purgeSubject(
  bus: Connection,
  stream: string,
  subject: string,
  through?: number,
): Promise<number> {
  const request =
    through === undefined ? { filter: subject } : { filter: subject, seq: through + 1 };
  const { purged } = await retrying(() => bus.manager.streams.purge(stream, request));
  return purged;
}
