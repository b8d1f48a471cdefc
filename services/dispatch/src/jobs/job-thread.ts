/**
 * Tracks where a job (a task, a round or a saga) has got to in its conversation. This does no I/O.
 *
 * Each of the coordinator's messages carries its position in the job (a `Cue`), and dispatch
 * accepts each serial number once. A saga has at most one step in progress. Only a reply to it from
 * the step's agent, before the step is revoked, counts as its answer. step-approval.ts has the
 * rules for a step that is an approval.
 */
import { BUS_HANDLE, isHeld } from '@waggle/model';
import {
  type Conversation,
  type Cue,
  type Entry,
  JobThread,
  type Post,
  Stage,
} from '@waggle/protocol';

export function isRepeatedJobMessage({ job }: Conversation, { epoch, serial }: Cue): boolean {
  return (
    !!job && serial > 0 && (epoch < job.epoch || (epoch === job.epoch && serial <= job.serial))
  );
}

/** Whether this post is the reply that the saga waits for. */
export function answersStep({ job }: Conversation, { sender, answers, message }: Post): boolean {
  if (!job?.agent || job.agent !== sender || job.held || job.approval) return false;
  return answers
    ? answers.first <= job.ordinal && job.ordinal <= answers.last
    : message?.refs.at(-1) === job.id;
}

/** Applies an entry to the conversation's record of the job's latest message and open step. */
export function updateJobThread(conversation: Conversation, { ordinal, content }: Entry): void {
  const routing = content?.$case === 'posted' ? content.value.routing : undefined;
  const position = routing?.cue;
  if (position?.serial) {
    const [to] = routing?.recipients ?? [];
    const reached = conversation.job?.epoch === position.epoch ? conversation.job.reached : [];
    const agent = position.step && to && !routing?.refusal ? to.principal : '';
    conversation.job = JobThread.create({
      ...position,
      agent,
      ordinal,
      id: routing?.id,
      held: !!to && isHeld(to),
      reached,
      approval: position.approval && agent ? { decider: agent, ordinal } : undefined,
    });
  }
  const { job } = conversation;
  if (job?.approval && content?.$case === 'revoked') {
    if (content.value.decided) job.approval.isDecided = true;
    else job.approval = undefined;
  } else if (job?.approval && routing?.sender === BUS_HANDLE && !position) job.approval.reminders++;
  if (!job?.agent) return;
  if (content?.$case === 'ruled' && content.value.hold?.ordinal === job.ordinal) {
    // A released step is in its inbox under this entry's ordinal.
    if (content.value.stage === Stage.QUEUED) Object.assign(job, { held: false, ordinal });
    else job.agent = '';
  }
  if (job.agent && !job.held && !job.reached.includes(job.step)) job.reached.push(job.step);
  if (content?.$case === 'revoked' || (content?.$case === 'posted' && content.value.endsStep))
    job.agent = '';
}
