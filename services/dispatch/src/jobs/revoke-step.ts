/** Ends a saga's step that its agent has not answered. This does no I/O. */
import { type Revoke, type Ruling, Stage, StepAnswer, StepVerdict } from '@waggle/protocol';
import type { DecisionDraft, DecisionInput } from '../decisions/decision.ts';

const REASON = 'Its saga no longer waits for it.';

/** Withdraws the step in progress, from the holds or else from its agent's inbox. */
export function revokeStep(
  { epoch, serial, conversation: id }: Revoke,
  { conversation: { job }, holds }: DecisionInput,
): DecisionDraft {
  if (!job?.agent || job.epoch !== epoch || job.serial !== serial) return { entries: [] };
  const hold = holds.in(id).find(({ ordinal }) => ordinal === job.ordinal);
  if (hold)
    return {
      entries: [
        { content: { $case: 'ruled', value: { hold, stage: Stage.EXPIRED, reason: REASON } } },
      ],
    };
  return {
    entries: [
      {
        content: {
          $case: 'revoked',
          value: { agent: job.agent, ordinal: job.ordinal, reason: REASON },
        },
      },
    ],
  };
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
