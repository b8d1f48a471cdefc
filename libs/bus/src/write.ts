import { JetStreamApiError } from '@nats-io/jetstream';
import { headers, type MsgHdrs, nanos } from '@nats-io/transport-node';
import type { Bus } from './bus.ts';
import { type Patience, REQUEST_TIMEOUT_MS, retrying } from './retrying.ts';
import { mayTrim } from './trim-hold.ts';

interface Acknowledgement {
  error?: ConstructorParameters<typeof JetStreamApiError>[0];
  seq: number;
}

const utf8 = new TextDecoder();

/** One try at storing a record. Returns its sequence. */
export async function storeOnce(
  bus: Bus,
  subject: string,
  data: Uint8Array,
  stamp?: MsgHdrs,
): Promise<number> {
  const reply = await bus.request(subject, data, REQUEST_TIMEOUT_MS, stamp);
  const { error, seq }: Acknowledgement = JSON.parse(utf8.decode(reply.data));
  if (error) throw new JetStreamApiError(error);
  return seq;
}

/** Stores a record and returns its sequence. Without an `id`, a retry may store it twice. */
export function store(
  bus: Bus,
  subject: string,
  data: Uint8Array,
  { id, ...patience }: Patience & { id?: string } = {},
): Promise<number> {
  const stamp = id === undefined ? undefined : headers();
  stamp?.set('Nats-Msg-Id', id ?? '');
  return retrying(() => storeOnce(bus, subject, data, stamp), patience);
}

/** Deletes the records up to `sequence`, and that one, unless a backup is being made. Says whether it did. */
export async function purgeThrough(bus: Bus, stream: string, sequence: number): Promise<boolean> {
  if (sequence <= 0 || !(await mayTrim(bus))) return false;
  await retrying(() => bus.manager.streams.purge(stream, { seq: sequence + 1 }));
  return true;
}

/** Has the broker itself delete a stream's records at this age. */
export function setMaxAge({ manager }: Bus, stream: string, ageMs: number): Promise<void> {
  return retrying(async () => {
    const { config } = await manager.streams.info(stream);
    const wanted = nanos(ageMs);
    if (config.max_age !== wanted)
      await manager.streams.update(stream, {
        max_age: wanted,
        duplicate_window: Math.min(config.duplicate_window, wanted),
      });
  });
}

export async function purgeSubject(bus: Bus, stream: string, subject: string): Promise<number> {
  const { purged } = await retrying(() => bus.manager.streams.purge(stream, { filter: subject }));
  return purged;
}
