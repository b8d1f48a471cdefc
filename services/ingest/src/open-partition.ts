/**
 * Each channel falls in one partition, whose owner alone reads it. Nothing here is fenced: every
 * message has a key, so two readers for a moment, or a replay, add nothing twice.
 */

import { serveRpc } from '@waggle/bus';
import { allChannels, partitionOfChannel } from '@waggle/channels/contract';
import type { OwnedPartition } from '@waggle/partitions';
import { IngestServiceDefinition, type Principal, Role } from '@waggle/protocol';
import { receive } from './envelopes.ts';
import { answerCall } from '../../../libs/channels/http/src/answer-call.ts';
import { Source } from './channel-reader.ts';
import type { Dependencies } from './dependencies.ts';

export async function openPartition(
  dependencies: Dependencies,
  owned: OwnedPartition,
): Promise<() => Promise<void>> {
  const { bus, config, directory } = dependencies;
  const sources = new Map<string, Source>();

  const follow = (): void => {
    const own = allChannels(config, directory).filter(
      ({ handle }) => partitionOfChannel(handle, bus.partitions) === owned.partition,
    );
    for (const [handle, source] of sources) {
      if (own.some(({ principal }) => principal.id === source.channel.principal.id)) continue;
      sources.delete(handle);
      void source.stop();
    }
    for (const channel of own)
      if (!sources.has(channel.handle))
        sources.set(channel.handle, new Source(dependencies, channel));
  };
  const onChange = ({ role }: Principal): void => {
    if (role === Role.ADAPTER) follow();
  };
  directory.on('change', onChange);
  follow();

  const stopServing = serveRpc(bus, IngestServiceDefinition, owned, {
    sources: async () => ({
      health: new Map(Array.from(sources, ([handle, { status }]) => [handle, status])),
    }),
    receive: async (request) => ({ response: await receive(dependencies, request) }),
    call: (request) => answerCall(dependencies, sources.get(request.channel), request),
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
