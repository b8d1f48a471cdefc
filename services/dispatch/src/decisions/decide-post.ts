/**
 * Decides on one message: it is dropped as a repeat, refused at once, or run through the pipeline
 * for each of its recipients. This does no I/O.
 */

import { handleOf, isHeld, isQuestion, refusalFor, WaggleError } from '@waggle/model';
import { AskRole, encode, type Ground, Message, type Posted, Role, Stage } from '@waggle/protocol';
import { matchReply } from '../approvals/match-reply.ts';
import { acceptStandIn, commandsFor, refusalOfRequest } from '../approvals/open-requests.ts';
import { isSuperseded } from '../conversations/conversation-state.ts';
import { askRoleOf, refusalOfDecision, reminderFor } from '../conversations/question.ts';
import { isRepeatedJobMessage } from '../jobs/job-thread.ts';
import { type JobJudgement, judgeInJob } from '../jobs/judge-job.ts';
import { afterReplyToApproval, refusalOfStepDecision } from '../jobs/step-approval.ts';
import { type Judgement, judge } from '../pipeline/judge.ts';
import type { PostCommand } from '../read-commands.ts';
import { checkMembership } from './check-membership.ts';
import type { DecisionDraft, DecisionInput } from './decision.ts';

export function decidePost(command: PostCommand, input: DecisionInput): DecisionDraft {
  const { rules, conversation, seen, holds, overRate } = input;
  const { post, message } = command;
  // `cue` is a coordinator message's position in its job, and `charter` a conversation's header.
  if (post.cue && isRepeatedJobMessage(conversation, post.cue))
    return { entries: [], verdict: { duplicate: true } };
  // A question has a conversation to itself, so it is a repeat for as long as that lasts.
  if (isQuestion(post.askRole) && conversation.question)
    return {
      entries: [],
      verdict: { duplicate: true, to: [handleOf(conversation.question.recipient)] },
    };
  const membership = checkMembership(post, conversation);
  const to = membership.recipients.map(handleOf);
  if (seen.has(message.id, post.keyed, Math.max(command.atMs, conversation.lastAtMs))) {
    // A key can be reused with other recipients, except in a direct conversation. The verdict names
    // recipients only when the first send must have had the same ones.
    const same = !post.keyed || conversation.charter?.owner === '';
    const held = holds.in(command.conversation).filter(({ id }) => id === message.id);
    const verdict = {
      duplicate: true,
      to: same ? to : [],
      held: held.map((one) => handleOf(one.recipient)),
    };
    return { entries: [], verdict };
  }

  const superseded = !!post.answers && isSuperseded(conversation, post.sender, post.answers);
  const isInJob = (conversation.charter ?? post.charter)?.job;
  const earlyRefusal = superseded
    ? alreadyAnswered()
    : membership.refusal ||
      (isInJob ? refusalOfStepDecision : refusalOfDecision)(conversation, post) ||
      refusalOfRequest(conversation, post, command.atMs) ||
      (post.refused && refusalFor(post.refused, post.sender, post.recipients[0] ?? ''));
  const { recipients, outsider, confinedTo, refusal, trust, answer }: JobJudgement = earlyRefusal
    ? rejectAll(membership.recipients, earlyRefusal, post.refused)
    : (acceptStandIn(post, membership.recipients) ??
      (isInJob ? judgeInJob : judge)(rules, {
        command,
        conversation,
        membership,
        holds,
        overRate,
        isTreePaused: !!input.trees?.isPaused(post, rules.config.loopGuard.limit),
      }));
  const reply = matchReply(rules, conversation, command, recipients);
  const askRole =
    superseded || membership.refusal
      ? AskRole.UNSPECIFIED
      : reply?.isAboutApproval
        ? AskRole.COMMENT
        : askRoleOf(conversation, post, membership.recipients);

  // A sender who is not a member must not learn the conversation's name from its rejection.
  const thread = (!membership.refusal && conversation.charter?.thread) || message.thread;
  const value: Posted = {
    routing: {
      id: message.id,
      sender: post.sender,
      recipients,
      refusal: refusal?.message ?? '',
      traceparent: message.traceparent,
      outsider,
      identities: post.origin?.identities ?? [],
      addressee: post.addressee,
      relayTo: post.relayTo,
      cue: post.cue,
      answers: post.answers?.last ?? 0,
      answersFrom: post.answers && post.answers.first < post.answers.last ? post.answers.first : 0,
      cause: post.answers ? conversation.cause : post.cause,
      askRole,
      channelApproval: post.channelApproval,
      confinedTo,
      trust: trust && (trust.score < 1 || trust.risk > 0) ? trust : undefined,
    },
    // A rejected message is stored without its text. Nobody could read it, and keeping it would let
    // a stranger fill the store.
    message: encode(
      Message,
      refusal ? Message.create({ id: message.id }) : { ...message, thread, to, trust },
    ),
    priority: message.priority,
    keyed: post.keyed,
    answers: post.answers,
    superseded,
    endsStep: answer !== undefined,
    byAgent: message.senderRole === Role.AGENT,
    awaitedByTurn: post.awaitedByTurn,
    session: superseded ? undefined : post.session,
  };
  const content = { $case: 'posted', value } as const;
  if (refusal)
    return {
      entries: [
        {
          content,
          opened: post.cue && membership.opened,
          joined: post.cue && membership.opened ? [post.sender] : [],
        },
      ],
      verdict: { refusal: refusal.toFailure(), thread, to },
      answer,
      commands: commandsFor(post, refusal),
    };
  const held = recipients.filter(isHeld).map(({ principal }) => handleOf(principal));
  return {
    entries: [
      { content, opened: membership.opened, joined: membership.joined, left: membership.left },
      ...(askRole === AskRole.COMMENT ? reminderFor(conversation, command) : []),
      ...(isInJob ? afterReplyToApproval(conversation, command, answer) : (reply?.entries ?? [])),
    ],
    verdict: { thread, to, held },
    answer,
    commands: reply?.commands ?? commandsFor(post, undefined),
  };
}

function rejectAll(principals: string[], refusal: WaggleError, reason: Ground): Judgement {
  const recipients = principals.map((principal) => ({
    principal,
    verdict: Stage.REJECTED,
    ground: reason,
  }));
  return { recipients, outsider: '', confinedTo: '', refusal };
}

function alreadyAnswered(): WaggleError {
  return new WaggleError(
    'already_answered',
    'This turn already has its final reply, or a later turn has, so this one was not delivered.',
  );
}
