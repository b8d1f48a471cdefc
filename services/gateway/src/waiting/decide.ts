import { checkLimit, handleOf, LIMITS, WaggleError } from '@waggle/model';
import {
  AskRole,
  type DecideRequest,
  type DecideResponse,
  Expectation,
  type Principal,
  SendRequest,
  Stage,
} from '@waggle/protocol';
import { readMessage } from '../messages/get-message.ts';
import { prepare, type SendDependencies, submit } from '../messages/send.ts';
import { locate } from '../messages/trace.ts';

/**
 * Approves or rejects. The decision is a reply to the approval, so every rule for a message applies to
 * it, and its body is the note. Repeating a decision changes nothing and succeeds.
 */
export async function decide(
  deps: SendDependencies,
  caller: Principal,
  { id, approve, note }: DecideRequest,
): Promise<DecideResponse> {
  checkLimit('The note', note.length, LIMITS.approvalNoteLength, 'characters', 'Shorten it.');
  const { message, routing } = await readMessage(deps, caller, id);
  if (message.expects !== Expectation.DECISION)
    throw new WaggleError(
      'failed_precondition',
      `${id} is not an approval. Answer it with \`waggle reply --id ${id}\`.`,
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
  // The approval may have timed out while the decision was on its way.
  await requireNotEnded(deps, id);
  return { messageId: sent.id, decision: { approved: approve, by: caller.handle, note } };
}

async function requireNotEnded(deps: SendDependencies, id: string): Promise<void> {
  const { stage, reason = '' } = (await locate(deps, id))?.traces[0] ?? {};
  if (stage === Stage.EXPIRED || stage === Stage.DEAD)
    throw new WaggleError(
      'failed_precondition',
      `This approval can no longer be decided. ${reason}`,
    );
}
