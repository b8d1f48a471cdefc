/** Ends a saga's step that its agent has not answered. This does no I/O. */
import {
  type Revoke,
  Revoked,
  type Ruling,
  Stage,
  StepAnswer,
  StepVerdict,
} from '@waggle/protocol';
import type { DecisionDraft, DecisionInput } from '../decisions/decision.ts';
import { approvalEnd } from './step-approval.ts';

const REASON = 'Its saga no longer waits for it.';

/** Withdraws the step in progress, from the holds or else from its agent's inbox. */
export function revokeStep(
  { epoch, serial, conversation: id, decided }: Revoke,
  { conversation: { job }, holds }: DecisionInput,
): DecisionDraft {
  if (!job || job.epoch !== epoch || job.serial !== serial) return { entries: [] };
  // A decision that reached the coordinator after a timeout or a cancel did not count, and its trace must say so.
  if (job.approval?.isDecided) return { entries: decided ? [] : [approvalEnd(job, REASON, false)] };
  if (!job.agent) return { entries: [] };
  const hold = holds.in(id).find(({ ordinal }) => ordinal === job.ordinal);
  if (hold)
    return {
      entries: [
        { content: { $case: 'ruled', value: { hold, stage: Stage.EXPIRED, reason: REASON } } },
      ],
    };
  if (job.approval) return { entries: [approvalEnd(job, decided || REASON, !!decided)] };
  const value = Revoked.create({ agent: job.agent, ordinal: job.ordinal, reason: REASON });
  return { entries: [{ content: { $case: 'revoked', value } }] };
}

/**
 * Returns the failure to report when a held step has been dismissed by the owner, or has expired.
 */
export function answerForUnreleasedStep(
  rulings: Ruling[],
  { conversation: { job } }: DecisionInput,
): StepAnswer | undefined {
  const ruling =
    job?.agent &&
    rulings.find(({ hold, stage }) => hold?.ordinal === job.ordinal && stage !== Stage.QUEUED);
  return ruling
    ? StepAnswer.create({
        serial: job.serial,
        verdict: StepVerdict.FAILED,
        error: `It was held, and not released. ${ruling.reason}`,
      })
    : undefined;
}
