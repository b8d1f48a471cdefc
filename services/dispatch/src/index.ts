import type { Bus } from '@waggle/bus';
import type { Config } from '@waggle/config';
import { Directory } from '@waggle/directory';
import { JobWriter } from '@waggle/inbound';
import { openLiveState } from '@waggle/live-state';
import { type Ownership, ownPartitions, withCleanup } from '@waggle/partitions';
import { Scanner } from '@waggle/scanner';
import { type Dependencies, VERDICTS } from './dependencies.ts';
import { HoldNotifier } from './holds/hold-notifier.ts';
import { openPartition } from './open-partition.ts';

/** Decides what enters each conversation, and is the only writer of the outbound logs. */
export async function startDispatch(
  bus: Bus,
  config: Config,
  instanceName?: string,
): Promise<Ownership> {
  const scanner = new Scanner(config.scan);
  const live = await openLiveState(config.redis, bus);
  const directory = await Directory.open(bus);
  const countConversations = bus.metrics.counter(
    'waggle_conversations_ended_total',
    'Conversations that have ended.',
    'reason',
    ['expired'],
  );
  const dependencies: Dependencies = {
    countExpired: (conversations) => countConversations('expired', conversations),
    bus,
    config,
    directory,
    scanner,
    live,
    holdNotifier: new HoldNotifier(bus, directory),
    jobWriter: new JobWriter(bus, { asks: false }),
    countCommands: bus.metrics.counter(
      'waggle_commands_total',
      'Commands, by whether they came straight from a gateway or through the inbound log.',
      'path',
      ['direct', 'logged'],
    ),
    countVerdict: bus.metrics.counter(
      'waggle_dispatched_total',
      'Commands, by verdict.',
      'verdict',
      [...VERDICTS],
    ),
  };
  const ownership = await ownPartitions(bus, {
    service: 'dispatch',
    instanceName,
    open: (owned) => openPartition(dependencies, owned),
  });
  return withCleanup(ownership, async () => {
    live.close();
    await directory.close();
  });
}
