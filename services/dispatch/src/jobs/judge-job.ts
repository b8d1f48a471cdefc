/** Pure: the verdict on a message in a round's or a saga's conversation, and what the coordinator must be told of it. */

import { STEP_LABELS } from '@waggle/api';
import {
  BUS_HANDLE,
  handleOf,
  isHeld,
  LIMITS,
  refusalFor,
  stepResult,
  WaggleError,
} from '@waggle/model';
import type { Post } from '@waggle/protocol';
import { Ground, Stage, StepAnswer, StepVerdict } from '@waggle/protocol';
import { type Judgement, judge, type PipelineInput } from '../pipeline/judge.ts';
import type { Rules } from '../pipeline/rules.ts';
import { answersStep } from './job-thread.ts';

export interface JobJudgement extends Judgement {
  readonly answer?: StepAnswer | undefined;
}

export function judgeInJob(rules: Rules, input: PipelineInput): JobJudgement {
  const { conversation, command } = input;
  // A step's input and result are for those that it was sent to, and for the starter's own.
  const confinedTo = (conversation.charter ?? command.post.charter)?.owner ?? '';
  return {
    ...(command.post.cue
      ? judgeCoordinatorMessage(rules, input)
      : judgeReply(rules, input, confinedTo)),
    confinedTo,
  };
}

function judgeCoordinatorMessage(rules: Rules, input: PipelineInput): JobJudgement {
  const { post } = input.command;
  const { serial = 0, step = 0, undo, epoch } = post.cue ?? {};
  const judged = judge(rules, input);
  const inactive = step ? refusalIfInactive(rules, post) : undefined;
  const judgement = inactive ? { ...judged, refusal: inactive } : judged;
  const { job } = input.conversation;
  const [to] = judgement.recipients;
  if (!step || !to || (!judgement.refusal && !(undo && isHeld(to)))) return judgement;

  // An undo is never held. But where its step never arrived there is nothing to undo, and it would be a way round the hold.
  const isNeeded = !undo || (job?.epoch === epoch && !!job?.reached.includes(step));
  if (isNeeded && !judgement.refusal)
    return {
      ...judgement,
      recipients: [{ ...to, verdict: Stage.QUEUED, ground: Ground.UNSPECIFIED }],
    };
  const refusal = judgement.refusal ?? refusalFor(to.ground, post.sender, to.principal);
  const answer = isNeeded
    ? { verdict: StepVerdict.FAILED, error: refusal.message }
    : { verdict: StepVerdict.NEEDLESS, error: 'The step never reached its agent.' };
  return {
    ...judgement,
    refusal,
    recipients: [{ ...to, verdict: Stage.REJECTED }],
    answer: StepAnswer.create({ serial, ...answer }),
  };
}

/** A starter that has lost its key can no longer have work done, though it can have it undone. */
function refusalIfInactive(
  { directory }: Rules,
  { sender, recipients: [to = ''], cue: position }: Post,
): WaggleError | undefined {
  const inactive = [to, ...(position?.undo ? [] : [sender])].find(
    (id) => directory.isRemoved(id) || directory.byId(id)?.deactivated,
  );
  return inactive
    ? new WaggleError(
        'forbidden',
        `${handleOf(inactive)} is ${directory.isRemoved(inactive) ? 'removed' : 'deactivated'}.`,
      )
    : undefined;
}

/** It is judged as if it were for the starter's owner, since later steps are given it as the starter's word. */
function judgeReply(rules: Rules, input: PipelineInput, owner: string): JobJudgement {
  const { conversation, command, membership } = input;
  const { post, message } = command;
  const serial = answersStep(conversation, post) ? (conversation.job?.serial ?? 0) : 0;
  const judgement = judge(rules, { ...input, membership: { ...membership, recipients: [owner] } });
  const addressed = (verdict: Stage) => [
    { principal: BUS_HANDLE, verdict, ground: Ground.UNSPECIFIED },
  ];
  try {
    if (judgement.refusal) throw judgement.refusal;
    if (judgement.recipients.some(isHeld))
      throw new WaggleError(
        'forbidden',
        `The answer reads as an injection (${judgement.trust?.reasons.join(', ')}).`,
      );
    if (!serial && !post.answers && message.refs.length > 0) {
      throw new WaggleError(
        'failed_precondition',
        'Nothing waits for this reply. A step takes one answer, from its own agent, before it times out or is cancelled.',
      );
    }
    if (serial && !post.answers && message.kind === 'question')
      throw new WaggleError(
        'failed_precondition',
        'A reply to a step is its result, and moves the saga on. Ask its starter with `waggle send` instead.',
      );
    const verdict = message.labels.includes(STEP_LABELS.failed)
      ? StepVerdict.FAILED
      : message.labels.includes(STEP_LABELS.retry)
        ? StepVerdict.RETRY
        : StepVerdict.DONE;
    const outcome =
      verdict === StepVerdict.DONE
        ? { resultJson: serial ? stepResult(message.body) : '' }
        : { error: message.body.trim().slice(0, LIMITS.reasonLength) };
    return {
      ...judgement,
      recipients: addressed(Stage.HANDLED),
      answer: serial ? StepAnswer.create({ serial, verdict, ...outcome }) : undefined,
    };
  } catch (refusal) {
    if (!(refusal instanceof WaggleError)) throw refusal;
    // A final reply ends its turn even when it is refused, so no better one can follow.
    const answer =
      serial && post.answers
        ? StepAnswer.create({ serial, verdict: StepVerdict.FAILED, error: refusal.message })
        : undefined;
    return { ...judgement, refusal, recipients: addressed(Stage.REJECTED), answer };
  }
}
