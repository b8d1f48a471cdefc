import { leaderInfo, STORAGE_FORMAT, UNREADABLE } from '@waggle/bus';
import { OPERATOR } from '@waggle/model';
import type { DiagnoseResponse } from '@waggle/protocol';
import { type Principal, SurveyRequest } from '@waggle/protocol';
import { everyPartition, type Gateway } from '../dependencies.ts';

/** Rides out a hand-over, and no more. */
const BRIEFLY = { withinMs: 1000 };

export async function diagnose(gateway: Gateway, caller: Principal): Promise<DiagnoseResponse> {
  const { bus, store, dispatch, delivery } = gateway;
  const answers = (call: Promise<unknown>): Promise<boolean> =>
    call.then(
      () => true,
      () => false,
    );
  const unreadable = await leaderInfo(bus, UNREADABLE.stream, BRIEFLY).catch((error: unknown) => {
    // A full disk can stop JetStream altogether, and is the more useful thing to report.
    if (!store.isDiskFull) throw error;
  });
  const partitions = await everyPartition(gateway, async (partition) => ({
    partition,
    ingest: await answers(gateway.ingest.sources(partition, {}, BRIEFLY)),
    coordinator: await answers(
      gateway.jobs.coordinator.survey(partition, SurveyRequest.create(), BRIEFLY),
    ),
    dispatch: await answers(dispatch.sync(partition, {}, BRIEFLY)),
    delivery: await answers(delivery.exchange(partition, { updates: [], claims: [] }, BRIEFLY)),
  }));
  const whyNotShared = await gateway.live.whyNotShared();
  const perCopy = (bytes: number): number =>
    Number.isFinite(bytes) ? Math.round(bytes / bus.replicas) : 0;
  return {
    brokerVersion: bus.nats.info?.version ?? '',
    storageFormat: STORAGE_FORMAT,
    storeBytes: perCopy(store.usedBytes),
    storeLimitBytes: perCopy(store.watermarkBytes),
    storeFull: store.isFull || store.isDiskFull,
    diskFull: store.isDiskFull,
    // A broker's own words name its files and streams.
    brokerProblems: caller.id === OPERATOR ? (gateway.system?.problems ?? []) : [],
    redisConfigured: Boolean(gateway.config.redis.url),
    unreadableRecords: unreadable?.state.messages ?? 0,
    redisConnected: !whyNotShared,
    redisProblem: (gateway.config.redis.url && whyNotShared) ?? '',
    partitions,
  };
}
