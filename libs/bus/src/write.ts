import type { JetStreamPublishOptions } from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import type { Bus } from './bus.ts';
import { type Patience, retrying } from './retrying.ts';

/** Stores a record and returns its sequence. Without a `msgID`, a retry may store it twice. */
export async function store(
  bus: Bus,
  subject: string,
  data: Uint8Array,
  options?: Partial<JetStreamPublishOptions>,
  patience?: Patience,
): Promise<number> {
  const { seq } = await retrying(() => bus.js.publish(subject, data, options), patience);
  return seq;
}

/** Deletes the records up to `sequence`, and that one. */
export async function purgeThrough(bus: Bus, stream: string, sequence: number): Promise<void> {
  if (sequence > 0) await retrying(() => bus.manager.streams.purge(stream, { seq: sequence + 1 }));
}

/** Has the broker itself delete a stream's records at this age. */
export function setMaxAge({ manager }: Bus, stream: string, ageMs: number): Promise<void> {
  return retrying(async () => {
    const { config } = await manager.streams.info(stream);
    const wanted = nanos(ageMs);
    if (config.max_age !== wanted) await manager.streams.update(stream, { max_age: wanted });
  });
}

export async function purgeSubject(bus: Bus, stream: string, subject: string): Promise<number> {
  const { purged } = await retrying(() => bus.manager.streams.purge(stream, { filter: subject }));
  return purged;
}
