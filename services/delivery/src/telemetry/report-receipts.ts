/**
 * Turns receipts into metrics, logs and spans, once they are committed. A replay reports nothing.
 */
import { soon } from '@waggle/async';
import { handleOf, stageName } from '@waggle/model';
import { type Receipt, Stage } from '@waggle/protocol';
import { traceIdOf } from '@waggle/telemetry';
import { ordinalRangeOf } from '../ledger/subjects.ts';
import type { Partition } from '../partition.ts';

/** The most messages that are logged or traced for one receipt, which may cover a long run. */
const MESSAGES_PER_RECEIPT = 200;
const SPAN_NAMES = new Map<Stage, string>([
  [Stage.IN_PROGRESS, 'deliver'],
  [Stage.HANDLED, 'acknowledge'],
]);

/**
 * Starts reporting the partition's receipts and backlog. Returns a function that stops the gauges.
 */
export function reportReceipts(partition: Partition): () => void {
  const { bus, state, journal } = partition;
  let pending: Receipt[] = [];
  const report = async (): Promise<void> => {
    const receipts = pending;
    pending = [];
    await journal.settled();
    for (const receipt of receipts) {
      const { first, last } = ordinalRangeOf(receipt);
      state.traffic.record(partition.directory.ownerOf(receipt.agent), receipt);
      partition.instruments.count(stageName(receipt.stage), last - first + 1);
      if (bus.tracer || isFailure(receipt)) await logAndTrace(partition, receipt);
    }
  };
  state.onReceipt = (receipt) => {
    if (pending.push(receipt) === 1) soon(() => void report().catch(() => undefined));
  };

  const labels = { partition: state.partition };
  const backlogs = () => Array.from(state.inboxes.byAgent.values(), (inbox) => inbox.backlog());
  const total = (key: 'depth' | 'deadLetters'): number =>
    backlogs().reduce((sum, b) => sum + b[key], 0);
  const oldest = (): number =>
    backlogs().reduce((min, b) => Math.min(min, b.oldestMs || min), Date.now());
  const stops = [
    bus.metrics.gauge('waggle_backlog_messages', 'Messages queued or in progress.', () => [
      [total('depth'), labels],
    ]),
    bus.metrics.gauge('waggle_waiting_turns', 'Turns that are waiting, in place or parked.', () => [
      [[...state.inboxes.turns.mailboxes].filter(({ turn }) => turn?.waits.length).length, labels],
    ]),
    bus.metrics.gauge('waggle_dead_letters', 'Dead letters held.', () => [
      [total('deadLetters'), labels],
    ]),
    bus.metrics.gauge('waggle_backlog_age_seconds', 'The age of the oldest open message.', () => [
      [Math.max(0, Date.now() - oldest()) / 1000, labels],
    ]),
  ];
  return () => {
    for (const stop of stops) stop();
  };
}

function isFailure({ stage }: Receipt): boolean {
  return stage === Stage.DEAD || stage === Stage.EXPIRED || stage === Stage.UNKNOWN;
}

async function logAndTrace({ bus, state }: Partition, receipt: Receipt): Promise<void> {
  const { conversation, agent, stage, atMs } = receipt;
  const { first, last } = ordinalRangeOf(receipt);
  for (
    let ordinal = first;
    ordinal <= Math.min(last, first + MESSAGES_PER_RECEIPT - 1);
    ordinal++
  ) {
    const entry = await state.ledger.entry(conversation, ordinal);
    if (!entry?.routing) continue;
    const { id, traceparent } = entry.routing;
    const recipient = handleOf(agent);
    // The reason is left out of logs and spans: it is an agent's text, and may quote the message.
    if (isFailure(receipt)) {
      bus.log.warn(
        { id, recipient, traceId: traceIdOf(traceparent) },
        `a message is ${stageName(stage)}`,
      );
    }
    if (!traceparent) continue;
    const attributes = { 'messaging.message.id': id, 'messaging.destination.name': recipient };
    const startMs = stage === Stage.IN_PROGRESS && receipt.attempt === 1 ? entry.atMs : atMs;
    bus.tracer
      ?.start(SPAN_NAMES.get(stage) ?? stageName(stage), traceparent, attributes, startMs)
      .end(isFailure(receipt) ? stageName(stage) : undefined);
  }
}
