import {
  type ExchangeRequest,
  type ExchangeResponse,
  type GrantedTurn,
  Readiness,
  Stage,
} from '@waggle/protocol';
import type { Partition } from '../partition.ts';
import { claimTurns, debounceWait, type LeasedTurn, updateTurn } from './turn-lease.ts';

/** The hot path: ends and renews turns, and leases new ones, in one commit. */
export async function exchange(
  partition: Partition,
  { updates, claims }: ExchangeRequest,
  repeat: boolean,
): Promise<ExchangeResponse> {
  const { result, committed } = partition.journal.transact(
    (moment) => ({
      applied: updates.map((update) => updateTurn(moment, update)),
      leased: claimTurns(moment, claims, repeat),
    }),
    updates.length > 0 || repeat,
  );
  const loading = result.leased.map((turns) => Promise.all(turns.map((t) => load(partition, t))));
  const [loaded] = await Promise.all([Promise.all(loading), committed]);
  const { byAgent } = partition.state.inboxes;
  return {
    applied: result.applied,
    grants: claims.map((claim, i) => ({
      waitMs: debounceWait(partition.state.inboxes, claim, Date.now()),
      turns: loaded[i]?.filter(({ messages }) => messages.length > 0) ?? [],
      readiness: byAgent.get(claim.agent)?.readiness() ?? Readiness.create(),
    })),
  };
}

async function load(
  { state, journal, instruments }: Partition,
  turn: LeasedTurn,
): Promise<GrantedTurn> {
  const { agent, conversation, lease, attempt, priority, ordinals, behind } = turn;
  const recent = ordinals.map((ordinal) => state.bodies.recent(conversation, ordinal));
  const bodies = recent.includes(undefined)
    ? await Promise.all(ordinals.map((ordinal) => state.bodies.at(conversation, ordinal)))
    : recent;
  const messages = bodies.filter((body) => body !== undefined);
  if (messages.length < Math.max(1, ordinals.length)) {
    // Retention passed these over while they were leased, or the log has lost them.
    journal.transact(({ inboxes, record }) => {
      const mailbox = inboxes.find(agent, conversation);
      if (!mailbox?.leaseFor(lease)) return;
      for (const first of ordinals.filter((_, i) => !bodies[i])) {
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
    (state.ledger.recentPlace(conversation, lease.first) ??
      (await state.ledger.entry(conversation, lease.first)));
  if (head) instruments.wait.record(Math.max(0, Date.now() - head.atMs) / 1000);
  return { conversation, lease, attempt, priority, messages, behind };
}
