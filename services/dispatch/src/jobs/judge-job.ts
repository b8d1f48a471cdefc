/**
 * Runs the pipeline on a message in a round's or a saga's conversation, and works out what the
 * coordinator must be told of it. This does no I/O.
 */

import { STEP_LABELS } from '@waggle/api';
import {
  BUS_HANDLE,
  handleOf,
  isDecision,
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
import { answerForDecision, awaitsDecision } from './step-approval.ts';

export interface JobJudgement extends Judgement {
  readonly answer?: StepAnswer | undefined;
}

export function judgeInJob(rules: Rules, input: PipelineInput): JobJudgement {
  const { conversation, command } = input;
  // Only a step's recipients, and the starter's owner and its agents, may read its input and
  // result.
  const confinedTo = (conversation.charter ?? command.post.charter)?.owner ?? '';
  return {
    ...(command.post.cue
      ? judgeCoordinatorMessage(rules, input)
      : judgeReply(rules, input, confinedTo)),
    confinedTo,
  };
}

/** Judges a message from the coordinator, whose `cue` gives its position in the job. */
function judgeCoordinatorMessage(rules: Rules, input: PipelineInput): JobJudgement {
  const { post } = input.command;
  const { serial = 0, step = 0, undo, epoch } = post.cue ?? {};
  const judged = judge(rules, input);
  const inactive = step ? refusalIfInactive(rules, post) : undefined;
  const judgement = inactive ? { ...judged, refusal: inactive } : judged;
  const { job } = input.conversation;
  const [to] = judgement.recipients;
  if (!step || !to || (!judgement.refusal && !(undo && isHeld(to)))) return judgement;

  // An undo is never held. But if its step never reached the agent there is nothing to undo, and
  // delivering it would bypass the hold, so it is rejected.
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

/**
 * Refuses a step whose agent or starter is removed or deactivated. An undo is still allowed for
 * such a starter, so that its saga can roll back.
 */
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

/**
 * Judges a member's reply as if it were sent to the starter's owner, because later steps receive
 * its result in messages from the starter.
 */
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
    if (awaitsDecision(conversation, post.sender)) {
      const answer = isDecision(post.askRole) ? answerForDecision(conversation, post) : undefined;
      return { ...judgement, recipients: addressed(Stage.HANDLED), answer };
    }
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
    // A final reply ends its turn even when it is refused. No other can follow, so the step fails.
    const answer =
      serial && post.answers
        ? StepAnswer.create({ serial, verdict: StepVerdict.FAILED, error: refusal.message })
        : undefined;
    return { ...judgement, refusal, recipients: addressed(Stage.REJECTED), answer };
  }
}
