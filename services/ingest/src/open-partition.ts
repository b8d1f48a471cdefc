/**
 * Each channel falls in one partition, whose owner alone reads it. Nothing here is fenced: every
 * message has a key, so two readers for a moment, or a replay, add nothing twice.
 */

import { serveRpc } from '@waggle/bus';
import { allChannels, partitionOfChannel } from '@waggle/channels/contract';
import type { Tenure } from '@waggle/partitions';
import { IngestServiceDefinition, type Principal, Role } from '@waggle/protocol';
import { receive } from './envelopes.ts';
import { answerCall } from './http-call.ts';
import { Source } from './source.ts';
import type { Surroundings } from './surroundings.ts';

export async function openPartition(
  surroundings: Surroundings,
  tenure: Tenure,
): Promise<() => Promise<void>> {
  const { bus, config, directory } = surroundings;
  const sources = new Map<string, Source>();

  const follow = (): void => {
    const own = allChannels(config, directory).filter(
      ({ handle }) => partitionOfChannel(handle, bus.partitions) === tenure.partition,
    );
    for (const [handle, source] of sources) {
      if (own.some(({ principal }) => principal.id === source.channel.principal.id)) continue;
      sources.delete(handle);
      void source.stop();
    }
    for (const channel of own)
      if (!sources.has(channel.handle))
        sources.set(channel.handle, new Source(surroundings, channel));
  };
  const onChange = ({ role }: Principal): void => {
    if (role === Role.ADAPTER) follow();
  };
  directory.on('change', onChange);
  follow();

  const stopServing = serveRpc(bus, IngestServiceDefinition, tenure, {
    sources: async () => ({
      health: new Map(Array.from(sources, ([handle, { status }]) => [handle, status])),
    }),
    receive: async (request) => ({ response: await receive(surroundings, request) }),
    call: (request) => answerCall(surroundings, sources.get(request.channel), request),
  });
  const stopReporting = bus.metrics.gauge(
    'waggle_channel_receiving',
    'Whether a channel is being read.',
    () =>
      Array.from(sources, ([channel, { status }]) => [Number(status.state === 'ok'), { channel }]),
  );

  return async () => {
    directory.off('change', onChange);
    stopReporting();
    await Promise.all([stopServing(), ...Array.from(sources.values(), (source) => source.stop())]);
  };
}
