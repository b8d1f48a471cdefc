import { leaderInfo, STORAGE_FORMAT, UNREADABLE } from '@waggle/bus';
import { OPERATOR } from '@waggle/model';
import type { DiagnoseResponse } from '@waggle/protocol';
import { type Principal, SurveyRequest } from '@waggle/protocol';
import { requireOperator } from '../access/authorize.ts';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';

/** Long enough to retry through a partition hand-over. */
const HAND_OVER_RETRY = { withinMs: 1000 };

type DiagnoseDependencies = Pick<
  Dependencies,
  | 'bus'
  | 'config'
  | 'coordinator'
  | 'delivery'
  | 'dispatch'
  | 'ingest'
  | 'live'
  | 'store'
  | 'system'
>;

export async function diagnose(
  deps: DiagnoseDependencies,
  caller: Principal,
): Promise<DiagnoseResponse> {
  const { bus, store, dispatch, delivery } = deps;
  const answers = (call: Promise<unknown>): Promise<boolean> =>
    call.then(
      () => true,
      () => false,
    );
  const unreadable = await leaderInfo(bus, UNREADABLE.stream, HAND_OVER_RETRY).catch(
    (error: unknown) => {
      // A full disk can stop JetStream altogether, and is the more useful thing to report.
      if (!store.isDiskFull) throw error;
    },
  );
  const partitions = await everyPartition(deps, async (partition) => ({
    partition,
    ingest: await answers(deps.ingest.sources(partition, {}, HAND_OVER_RETRY)),
    coordinator: await answers(
      deps.coordinator.rpc.survey(partition, SurveyRequest.create(), HAND_OVER_RETRY),
    ),
    dispatch: await answers(dispatch.sync(partition, {}, HAND_OVER_RETRY)),
    delivery: await answers(
      delivery.exchange(
        partition,
        { writes: [], updates: [], claims: [], outboundSequence: 0 },
        HAND_OVER_RETRY,
      ),
    ),
  }));
  const whyNotShared = await deps.live.whyNotShared();
  const perCopy = (bytes: number): number =>
    Number.isFinite(bytes) ? Math.round(bytes / bus.replicas) : 0;
  return {
    brokerVersion: bus.nats.info?.version ?? '',
    storageFormat: STORAGE_FORMAT,
    storeBytes: perCopy(store.usedBytes),
    storeLimitBytes: perCopy(store.watermarkBytes),
    storeFull: store.isFull || store.isDiskFull,
    diskFull: store.isDiskFull,
    // Only the operator sees these, because a broker's error text names its files and streams.
    brokerProblems: caller.id === OPERATOR ? (deps.system?.problems ?? []) : [],
    redisConfigured: Boolean(deps.config.redis.url),
    unreadableRecords: unreadable?.state.messages ?? 0,
    redisConnected: !whyNotShared,
    redisProblem: (deps.config.redis.url && whyNotShared) ?? '',
    partitions,
  };
}

/** The same report for the console's cluster page, which only the operator may see. */
export async function diagnoseForOperator(
  deps: DiagnoseDependencies,
  caller: Principal,
): Promise<DiagnoseResponse> {
  requireOperator(caller, "sees the cluster's health");
  return diagnose(deps, caller);
}
