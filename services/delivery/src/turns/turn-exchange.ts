/**
 * Answers a gateway's Exchange call, which carries every update and claim of a turn.
 *
 * turn-lease.ts decides, and the journal stores its decisions in the receipts log. The answer waits
 * for that commit, so no agent is given a turn whose lease is not on disk.
 */
import {
  type Claim,
  type ExchangeRequest,
  type ExchangeResponse,
  type GrantedTurn,
  Readiness,
  Stage,
  TurnAcked,
  type TurnWrite,
} from '@waggle/protocol';
import { PageBudget } from '../calls/page-budget.ts';
import type { Partition } from '../partition.ts';
import { StepReader } from '../waiting/step-reader.ts';
import { type ContextPlan, encodeContext, loadHistory, planContext } from './turn-context.ts';
import { claimTurns, debounceWait, type LeasedTurn, updateTurn } from './turn-lease.ts';
import { applyWrite, loadSessionVersions, toWriteResult } from './turn-writes.ts';

const NO_CONTEXT = new Uint8Array();
/** Allows for all of a granted turn but its messages and its context. */
const TURN_BYTES = 200;

interface LoadedTurn {
  readonly granted: GrantedTurn;
  readonly plan: ContextPlan | undefined;
}

/**
 * Ends and renews turns, and leases new ones, in one commit. This is the hot path. `repeat` is set
 * when the gateway is retrying a call whose answer it did not get.
 */
export async function exchangeTurns(
  partition: Partition,
  { writes, updates, claims, outboundSequence }: ExchangeRequest,
  repeat: boolean,
): Promise<ExchangeResponse> {
  const { journal, state } = partition;
  if (writes.some(({ base }) => base)) await loadSessionVersions(partition, writes);
  const { result, committed } = journal.transact(
    (transaction) => ({
      written: writes.map((write) => applyWrite(partition, transaction, write)),
      applied: updates.map((update) => updateTurn(transaction, update)),
      leased: claimTurns(transaction, claims, repeat),
    }),
    updates.length + writes.length > 0 || repeat,
  );
  const isCurrent = state.position.sequence >= outboundSequence;
  const loading = claims.map((claim, i) =>
    Promise.all(
      (result.leased[i] ?? []).map((turn) =>
        loadTurn(partition, claim, turn, planContext(partition, claim, turn, isCurrent)),
      ),
    ),
  );
  const [loaded] = await Promise.all([Promise.all(loading), committed]);
  addContexts(partition, loaded.flat());
  const { byAgent } = state.inboxes;
  return {
    written:
      writes.length === 0
        ? []
        : await Promise.all(
            result.written.map((outcome, i) =>
              toWriteResult(partition, writes[i] as TurnWrite, outcome),
            ),
          ),
    applied: result.applied,
    grants: claims.map((claim, i) => ({
      waitMs: debounceWait(state.inboxes, claim, Date.now()),
      turns: (loaded[i] ?? [])
        .map(({ granted }) => granted)
        .filter(({ messages }) => messages.length > 0),
      readiness: byAgent.get(claim.agent)?.readiness() ?? Readiness.create(),
    })),
  };
}

/** Gives each turn its context, in the room that the turns' messages leave in the answer. */
function addContexts({ instruments }: Partition, turns: LoadedTurn[]): void {
  let bytes = TURN_BYTES * turns.length;
  for (const { granted } of turns) for (const { length } of granted.messages) bytes += length;
  const budget = new PageBudget();
  budget.take(bytes);
  for (const { granted, plan } of turns) {
    if (!plan) continue;
    Object.assign(granted, encodeContext(plan, budget));
    instruments.countContext(granted.contextIsComplete ? 'complete' : 'incomplete');
  }
}

/** Reads a leased turn's messages and history, and expires any message that is no longer stored. */
async function loadTurn(
  partition: Partition,
  claim: Claim,
  turn: LeasedTurn,
  plan: ContextPlan | undefined,
): Promise<LoadedTurn> {
  const { state, journal, instruments } = partition;
  const { agent, conversation, lease, attempt, priority, ordinals, behind, stepped } = turn;
  const reader = stepped && new StepReader(partition, turn, stepped);
  const recent = ordinals.map((ordinal) => state.messageCache.recent(conversation, ordinal));
  const found = recent.includes(undefined)
    ? await Promise.all(
        ordinals.map(
          (ordinal) =>
            reader?.message({ conversation, ordinal }) ??
            state.messageCache.at(conversation, ordinal),
        ),
      )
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
          value: { first, last: first, stage: Stage.EXPIRED, reason, wasRead: false },
        });
      }
      if (messages.length === 0) record(mailbox, { $case: 'acked', value: TurnAcked.create() });
    });
  }
  if (plan) {
    if (messages.length < ordinals.length)
      plan.context.messageOrdinals = turn.origins.filter((_, i) => found[i]);
    if (plan.lacking.length > 0) await loadHistory(partition, conversation, plan);
  }
  // Without a version, the gateway asks for the session by itself.
  const session = claim.context?.withSession
    ? (state.sessions.knownVersion(turn) ??
      (await state.sessions.version(turn).catch(() => undefined)))
    : undefined;
  const head =
    attempt === 1 &&
    !stepped &&
    (state.ledger.recentLocation(conversation, lease.first) ??
      (await state.ledger.entry(conversation, lease.first)));
  if (head) instruments.wait.record(Math.max(0, Date.now() - head.atMs) / 1000);
  return {
    granted: {
      conversation,
      lease,
      attempt,
      priority,
      messages,
      behind,
      context: NO_CONTEXT,
      contextIsComplete: false,
      hasSteps: !!stepped,
      session,
    },
    plan,
  };
}
