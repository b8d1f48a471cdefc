import {
  CheckpointSchedule,
  CheckpointStore,
  FencedLog,
  LogFollower,
  outboundLog,
  receiptsLog,
  serveRpc,
} from '@waggle/bus';
import { type OwnedPartition, reportBacklog } from '@waggle/partitions';
import {
  CourierServiceDefinition,
  DeliveryCheckpoint,
  DeliveryServiceDefinition,
  encode,
  TurnStoreServiceDefinition,
} from '@waggle/protocol';
import { catchUpWith, courierHandlers, handlers, turnStoreHandlers } from './calls/handlers.ts';
import { ChannelSender } from './channels/channel-sender.ts';
import { Journal } from './journal.ts';
import type { Dependencies } from './partition.ts';
import { PartitionState } from './partition-state.ts';
import { replay } from './replay.ts';
import { stopLedgerAging } from './retention.ts';
import { reportReceipts } from './telemetry/report-receipts.ts';
import { startTimers } from './timers.ts';
import { inheritLeases } from './turns/turn-lease.ts';
import { TurnNotifier } from './turns/turn-notifier.ts';
import { StepReporter } from './waiting/step-reporter.ts';

/** Fences the receipts log, recovers from it, then follows the outbound log and answers calls. */
export async function openPartition(
  dependencies: Dependencies,
  owned: OwnedPartition,
): Promise<() => Promise<void>> {
  const { bus, config } = dependencies;
  const { partition: number, fail } = owned;
  await stopLedgerAging(dependencies, number);
  const receipts = await FencedLog.open(bus, receiptsLog(number), owned);
  const checkpoints = await CheckpointStore.open(bus, 'delivery', number, DeliveryCheckpoint);
  const checkpoint = await checkpoints.load();
  const turnNotifier = new TurnNotifier(bus, number);
  let sender: ChannelSender | undefined;
  const state = new PartitionState(bus, number, checkpoint, (agent, arrived) => {
    turnNotifier.notify(agent, arrived);
    sender?.notice(agent);
  });
  let checkpointed = state.position.sequence;
  const replayed = await replay(bus, state, checkpoint.receiptsSequence, receipts.sequence);
  await checkpoints.confirmLoaded();
  inheritLeases(state.inboxes, Date.now());

  const schedule = new CheckpointSchedule({
    config,
    log: owned.log,
    cost: () => state.inboxes.mailboxCount,
    onFailure: fail,
    async take(onDisk, signal) {
      const purgeLimit = await state.sessions.purgeLimit();
      const { position } = state;
      const sessions = state.sessions.snapshot(
        purgeLimit,
        ({ agent, conversation }) => !!state.inboxes.find(agent, conversation),
      );
      const steps = state.steps.snapshot(state.inboxes.turns.mailboxes);
      const inboxes = encode(DeliveryCheckpoint, {
        ...state.inboxes.toState(),
        ...sessions.state,
        endedStepLogs: [...state.steps.ended],
        outbound: position,
        receiptsSequence: 0,
      });
      const saveLedger = state.ledger.snapshot();
      const receiptsSequence = await journal.mark();
      await onDisk();
      await saveLedger(signal);
      await sessions.save(signal);
      await steps.save(signal);
      const mark = encode(DeliveryCheckpoint, DeliveryCheckpoint.create({ receiptsSequence }));
      await checkpoints.save(receiptsSequence, Buffer.concat([inboxes, mark]), onDisk, signal);
      checkpointed = position.sequence;
      // The mark's record is not trimmed, since the next owner reads the epoch from the newest
      // record.
      return async () =>
        (await checkpoints.trim(receiptsSequence, receiptsLog(number), receiptsSequence - 1)) &&
        (await sessions.trim()) &&
        steps.trim();
    },
  });
  const journal = new Journal({
    state,
    receipts,
    policy: config.delivery,
    onStep: (events, bytes) => schedule.note(0.5 + events / 8, bytes),
    onFailure: fail,
  });
  schedule.note(replayed);

  const follower = new LogFollower(bus, outboundLog(number), {
    after: state.position,
    onFailure: fail,
    async onRecords(records) {
      const bytes = records.reduce((sum, { data }) => sum + data.length, 0);
      schedule.note(await state.applyOutbound(records), bytes);
      await schedule.keepUp();
    },
  });
  const partition = { ...dependencies, state, journal };
  state.stepReporter = new StepReporter(partition);
  const catchUp = catchUpWith(partition, follower);
  const progress = { outbound: follower, catchUp, keepUp: () => schedule.keepUp() };
  const stopCalls = [
    serveRpc(bus, DeliveryServiceDefinition, owned, handlers(partition, progress)),
    serveRpc(bus, TurnStoreServiceDefinition, owned, turnStoreHandlers(partition, progress)),
    serveRpc(bus, CourierServiceDefinition, owned, courierHandlers(partition)),
  ];
  sender = new ChannelSender(partition, owned);
  const stopTimers = startTimers(partition, owned, { checkpointed: () => checkpointed, catchUp });
  const stopReports = [reportReceipts(partition), reportBacklog(bus, 'delivery', number, follower)];
  turnNotifier.start(state.inboxes);
  state.deadStepReporter.start(partition, owned);
  state.approvalReporter.start(partition, owned);

  return async () => {
    turnNotifier.stop();
    for (const stop of stopReports) stop();
    await Promise.all([...stopCalls.map((stop) => stop()), stopTimers(), sender.stop()]);
    await Promise.all([follower.stop(), schedule.stop()]);
    await journal.settled().catch(fail);
  };
}
