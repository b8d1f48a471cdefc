import { allChannels, type Channel, partitionOfChannel } from '@waggle/channels/contract';
import { hasCode } from '@waggle/model';
import {
  ChannelHealth,
  ChannelInfo,
  type ListChannelsResponse,
  type Principal,
} from '@waggle/protocol';
import { requireOperator } from '../access/authorize.ts';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';
import { backlogsOf } from '../messages/backlogs.ts';

const HAND_OVER_RETRY = { withinMs: 1000 };
const WORST_FIRST = ['down', 'paused', 'failing', 'starting', 'ok'];

type Report = Map<string, ChannelHealth> | undefined;

/** `waggle chat` and the other commands need no setting up: their user has a key. */
const CLI = ChannelInfo.create({
  name: 'cli',
  type: 'cli',
  grant: { trust: 'high', strangers: 'allow' },
  inbound: { state: 'ok' },
  outbound: { state: 'ok' },
});

type ListChannelsDependencies = Pick<
  Dependencies,
  'authCallout' | 'bus' | 'channelSender' | 'config' | 'delivery' | 'directory' | 'ingest'
>;

export async function listChannels(
  deps: ListChannelsDependencies,
  caller: Principal,
): Promise<ListChannelsResponse> {
  const { bus, config, directory, authCallout } = deps;
  requireOperator(caller, 'sees channels');
  await directory.refresh();
  const unlessDown = <T>(call: Promise<T>): Promise<T | undefined> =>
    call.catch((error: unknown) =>
      hasCode(error, 'unavailable') ? undefined : Promise.reject(error),
    );
  const [sources, senders, present] = await Promise.all([
    everyPartition(
      deps,
      async (partition) =>
        (await unlessDown(deps.ingest.sources(partition, {}, HAND_OVER_RETRY)))?.health,
    ),
    everyPartition(
      deps,
      async (partition) =>
        (await unlessDown(deps.channelSender.couriers(partition, {}, HAND_OVER_RETRY)))?.health,
    ),
    authCallout?.present(),
  ]);
  const backlogs = senders.includes(undefined)
    ? undefined
    : await backlogsOf(deps, caller.id, true);

  const describe = ({ handle, type, agent, trust, strangers, principal }: Channel): ChannelInfo => {
    const inbound = healthOf(
      'ingest',
      [sources[partitionOfChannel(handle, bus.partitions)]],
      handle,
    );
    const isAway = !!principal.grant && inbound.state === 'ok' && present?.has(handle) === false;
    const { depth = 0, deadLetters = 0 } = backlogs?.get(principal.id) ?? {};
    return {
      name: handle,
      type,
      grant: { agents: agent, trust, strangers },
      inbound: isAway
        ? { ...inbound, state: 'down', problem: 'The adapter is not connected.' }
        : inbound,
      outbound: healthOf('delivery', senders, handle),
      backlog: depth,
      deadLetters,
    };
  };
  return { channels: [CLI, ...allChannels(config, directory).map(describe)] };
}

function healthOf(service: string, reports: Report[], handle: string): ChannelHealth {
  const all = reports.map((report) => {
    const problem = report
      ? `It is not in ${service}'s configuration.`
      : `No ${service} replica answers. Start \`waggle serve ${service}\`.`;
    return report?.get(handle) ?? ChannelHealth.create({ state: 'down', problem });
  });
  const [worst] = all.sort((a, b) => WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state));
  return ChannelHealth.create({ ...worst, lastMs: Math.max(...all.map(({ lastMs }) => lastMs)) });
}
