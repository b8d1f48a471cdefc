/**
 * Answers a gateway's Exchange call, which carries every update and claim of a turn.
 *
 * turn-lease.ts decides, and the journal stores its decisions in the receipts log. The answer waits
 * for that commit, so no agent is given a turn whose lease is not on disk.
 */
import {
  type ExchangeRequest,
  type ExchangeResponse,
  type GrantedTurn,
  Readiness,
  Stage,
} from '@waggle/protocol';
import type { Journal } from '../journal.ts';
import type { PartitionState } from '../partition-state.ts';
import type { Instruments } from '../telemetry/instruments.ts';
import { claimTurns, debounceWait, type LeasedTurn, updateTurn } from './turn-lease.ts';

interface ExchangeDependencies {
  readonly journal: Journal;
  readonly state: PartitionState;
  readonly instruments: Instruments;
}

/**
 * Ends and renews turns, and leases new ones, in one commit. This is the hot path. `repeat` is set
 * when the gateway is retrying a call whose answer it did not get.
 */
export async function exchangeTurns(
  dependencies: ExchangeDependencies,
  { updates, claims }: ExchangeRequest,
  repeat: boolean,
): Promise<ExchangeResponse> {
  const { result, committed } = dependencies.journal.transact(
    (transaction) => ({
      applied: updates.map((update) => updateTurn(transaction, update)),
      leased: claimTurns(transaction, claims, repeat),
    }),
    updates.length > 0 || repeat,
  );
  const loading = result.leased.map((turns) =>
    Promise.all(turns.map((t) => loadMessages(dependencies, t))),
  );
  const [loaded] = await Promise.all([Promise.all(loading), committed]);
  const { byAgent } = dependencies.state.inboxes;
  return {
    applied: result.applied,
    grants: claims.map((claim, i) => ({
      waitMs: debounceWait(dependencies.state.inboxes, claim, Date.now()),
      turns: loaded[i]?.filter(({ messages }) => messages.length > 0) ?? [],
      readiness: byAgent.get(claim.agent)?.readiness() ?? Readiness.create(),
    })),
  };
}

/** Reads a leased turn's messages, and expires any that are no longer stored. */
async function loadMessages(
  { state, journal, instruments }: ExchangeDependencies,
  turn: LeasedTurn,
): Promise<GrantedTurn> {
  const { agent, conversation, lease, attempt, priority, ordinals, behind } = turn;
  const recent = ordinals.map((ordinal) => state.messageCache.recent(conversation, ordinal));
  const found = recent.includes(undefined)
    ? await Promise.all(ordinals.map((ordinal) => state.messageCache.at(conversation, ordinal)))
    : recent;
  const messages = found.filter((body) => body !== undefined);
  if (messages.length < Math.max(1, ordinals.length)) {
    // These messages are gone: retention skipped their expiry because they were leased, or the log
    // has lost them.
    journal.transact(({ inboxes, record }) => {
      const mailbox = inboxes.find(agent, conversation);
      if (!mailbox?.leaseFor(lease)) return;
      for (const first of ordinals.filter((_, i) => !found[i])) {
        const reason = 'Its text is no longer stored.';
        record(mailbox, {
          $case: 'settled',
          value: { first, last: first, stage: Stage.EXPIRED, reason },
        });
      }
      if (messages.length === 0) record(mailbox, { $case: 'acked', value: {} });
    });
  }
  const head =
    attempt === 1 &&
    (state.ledger.recentLocation(conversation, lease.first) ??
      (await state.ledger.entry(conversation, lease.first)));
  if (head) instruments.wait.record(Math.max(0, Date.now() - head.atMs) / 1000);
  return { conversation, lease, attempt, priority, messages, behind };
}
