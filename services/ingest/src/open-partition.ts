/**
 * Each channel falls in one partition, whose owner alone reads it. Nothing here is fenced: every
 * message has a key, so two readers for a moment, or a replay, add nothing twice.
 */

import { serveRpc } from '@waggle/bus';
import { allChannels, partitionOfChannel } from '@waggle/channels/contract';
import { WaggleError } from '@waggle/model';
import type { OwnedPartition } from '@waggle/partitions';
import { IngestServiceDefinition, type Principal, Role } from '@waggle/protocol';
import { ChannelReader } from './channel-reader.ts';
import type { Dependencies } from './dependencies.ts';
import { submitEnvelope } from './envelopes.ts';

export async function openPartition(
  dependencies: Dependencies,
  owned: OwnedPartition,
): Promise<() => Promise<void>> {
  const { bus, config, directory } = dependencies;
  const readers = new Map<string, ChannelReader>();

  const syncReaders = (): void => {
    const own = allChannels(config, directory).filter(
      ({ handle }) => partitionOfChannel(handle, bus.partitions) === owned.partition,
    );
    for (const [handle, reader] of readers) {
      if (own.some(({ principal }) => principal.id === reader.channel.principal.id)) continue;
      readers.delete(handle);
      void reader.stop();
    }
    for (const channel of own)
      if (!readers.has(channel.handle))
        readers.set(channel.handle, new ChannelReader(dependencies, channel));
  };
  const onChange = ({ role }: Principal): void => {
    if (role === Role.ADAPTER) syncReaders();
  };
  directory.on('change', onChange);
  syncReaders();

  const stopServing = serveRpc(bus, IngestServiceDefinition, owned, {
    sources: async () => ({
      health: new Map(Array.from(readers, ([handle, { health }]) => [handle, health])),
    }),
    receive: async (request) => ({ response: await submitEnvelope(dependencies, request) }),
    async call(request) {
      const response = await readers.get(request.channel)?.answerCall(request);
      if (response) return response;
      // A wrong name gets the same error as a wrong credential, so that a caller cannot learn which
      // channels exist.
      throw new WaggleError(
        'unauthenticated',
        'No HTTP channel of that name takes this token or signature. Send `authorization: Bearer TOKEN`, or sign the request with a current timestamp.',
      );
    },
  });
  const stopReporting = bus.metrics.gauge(
    'waggle_channel_receiving',
    'Whether a channel is being read.',
    () =>
      Array.from(readers, ([channel, { health }]) => [Number(health.state === 'ok'), { channel }]),
  );

  return async () => {
    directory.off('change', onChange);
    stopReporting();
    await Promise.all([stopServing(), ...Array.from(readers.values(), (reader) => reader.stop())]);
  };
}
