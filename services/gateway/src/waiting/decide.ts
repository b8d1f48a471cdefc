import { checkLimit, handleOf, hasCode, LIMITS, partitionOf, WaggleError } from '@waggle/model';
import {
  AskRole,
  type DecideRequest,
  type DecideResponse,
  Expectation,
  LegState,
  type Principal,
  type Routing,
  SendRequest,
  Stage,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { readMessage } from '../messages/get-message.ts';
import { prepare, type SendDependencies, submit } from '../messages/send.ts';
import { locate } from '../messages/trace.ts';

/**
 * Approves or rejects. The decision is a reply to the approval, so every rule for a message applies to
 * it, and its body is the note. Repeating a decision changes nothing and succeeds.
 */
export async function decide(
  deps: SendDependencies & Pick<Dependencies, 'coordinator'>,
  caller: Principal,
  { id, approve, note }: DecideRequest,
): Promise<DecideResponse> {
  checkLimit('The note', note.length, LIMITS.approvalNoteLength, 'characters', 'Shorten it.');
  const { message, routing } = await readMessage(deps, caller, id);
  if (message.expects !== Expectation.DECISION) {
    const orFail = message.stepKey ? ', and add `--label failed` to reject it' : '';
    throw new WaggleError(
      'failed_precondition',
      `${id} is not an approval. Answer it with \`waggle reply --id ${id}\`${orFail}.`,
    );
  }
  if (routing.channelApproval)
    throw new WaggleError(
      'forbidden',
      `Only ${routing.channelApproval.identity} can decide this approval, by a reply on their channel.`,
    );
  const decider = routing.recipients[0]?.principal ?? '';
  if (decider !== caller.id)
    throw new WaggleError(
      'forbidden',
      `Only ${handleOf(decider)} can decide this approval, and you are ${caller.handle}.`,
    );
  await requireNotEnded(deps, id);

  const word = approve ? 'approved' : 'rejected';
  const request = SendRequest.create({
    replyTo: id,
    subject: approve ? 'Approved' : 'Rejected',
    body: note,
    allowEmpty: true,
    allowSelf: true,
    kind: 'decision',
    labels: [word],
    idempotencyKey: `${word} ${id}`,
  });
  const post = await prepare(deps, caller, request);
  const sent = await submit(deps, {
    ...post,
    askRole: approve ? AskRole.APPROVED : AskRole.REJECTED,
  });
  // The approval may have timed out while the decision was on its way, which the decision's own trace shows first.
  await Promise.all([requireNotEnded(deps, id), requireNotEnded(deps, sent.id)]);
  if (routing.cue) await requireTakenBySaga(deps, message.conversationId, routing);
  return { messageId: sent.id, decision: { approved: approve, by: caller.handle, note } };
}

/** A saga's timeout or cancel reaches its step's trace a moment late, so the saga itself is asked. */
async function requireTakenBySaga(
  { bus, coordinator }: Pick<Dependencies, 'bus' | 'coordinator'>,
  id: string,
  { sender: starter, cue }: Routing,
): Promise<void> {
  const found = await coordinator.rpc
    .look(partitionOf(id, bus.partitions), { kind: 'saga', id, viewer: starter }, { withinMs: 0 })
    .catch((error: unknown) => {
      // The decision is stored, and counts once a coordinator runs.
      if (!hasCode(error, 'unavailable')) throw error;
    });
  const job = found?.view?.job;
  if (job?.$case !== 'saga') return;
  const run = job.value.steps[(cue?.step ?? 0) - 1]?.run;
  if (run && !run.decision && run.state !== LegState.RUNNING)
    throw new WaggleError(
      'failed_precondition',
      `This approval can no longer be decided. ${job.value.error}`,
    );
}

async function requireNotEnded(deps: SendDependencies, id: string): Promise<void> {
  const { stage, reason = '' } = (await locate(deps, id))?.traces[0] ?? {};
  if (stage === Stage.EXPIRED || stage === Stage.DEAD)
    throw new WaggleError(
      'failed_precondition',
      `This approval can no longer be decided. ${reason}`,
    );
}
