/** Pure: a message is dropped as a repeat, refused outright, or judged for each of its recipients. */

import { handleOf, isHeld, refusalFor, WaggleError } from '@waggle/model';
import { encode, type Ground, Message, type Posted, Role, Stage } from '@waggle/protocol';
import { isSuperseded } from '../conversations/conversation-state.ts';
import { isRepeat } from '../jobs/job-thread.ts';
import { type JobJudgement, judgeInJob } from '../jobs/judge-job.ts';
import { type Judgement, judge } from '../pipeline/judge.ts';
import type { PostOrder } from '../read-commands.ts';
import { admit } from './check-membership.ts';
import type { Outline, Situation } from './decide.ts';

export function decidePost(order: PostOrder, situation: Situation): Outline {
  const { rules, conversation, seen, holds, overRate } = situation;
  const { post, message } = order;
  if (post.cue && isRepeat(conversation, post.cue))
    return { entries: [], verdict: { duplicate: true } };
  const admission = admit(post, conversation);
  const to = admission.recipients.map(handleOf);
  if (seen.has(message.id, post.keyed, Math.max(order.atMs, conversation.lastAtMs))) {
    // Only in a direct conversation must the first have had the same recipients.
    const same = !post.keyed || conversation.charter?.owner === '';
    const held = holds.in(order.conversation).filter(({ id }) => id === message.id);
    const verdict = {
      duplicate: true,
      to: same ? to : [],
      held: held.map((one) => handleOf(one.recipient)),
    };
    return { entries: [], verdict };
  }

  const superseded = !!post.answers && isSuperseded(conversation, post.sender, post.answers);
  const outright = superseded
    ? alreadyAnswered()
    : admission.refusal ||
      (post.refused && refusalFor(post.refused, post.sender, post.recipients[0] ?? ''));
  const { recipients, outsider, confinedTo, refusal, trust, answer }: JobJudgement = outright
    ? rejectAll(admission.recipients, outright, post.refused)
    : ((conversation.charter ?? post.charter)?.job ? judgeInJob : judge)(rules, {
        order,
        conversation,
        admission,
        holds,
        overRate,
      });

  // An outsider learns nothing from its rejected message, not even the conversation's name.
  const thread = (!admission.refusal && conversation.charter?.thread) || message.thread;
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
      confinedTo,
      trust: trust && (trust.score < 1 || trust.risk > 0) ? trust : undefined,
    },
    // Nobody can read a rejected message, so its text would only let a stranger fill the store.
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
  };
  const content = { $case: 'posted', value } as const;
  if (refusal)
    return {
      entries: [
        {
          content,
          opened: post.cue && admission.opened,
          joined: post.cue && admission.opened ? [post.sender] : [],
        },
      ],
      verdict: { refusal: refusal.toFailure(), thread, to },
      answer,
    };
  const held = recipients.filter(isHeld).map(({ principal }) => handleOf(principal));
  return {
    entries: [
      { content, opened: admission.opened, joined: admission.joined, left: admission.left },
    ],
    verdict: { thread, to, held },
    answer,
  };
}

function rejectAll(principals: string[], refusal: WaggleError, ground: Ground): Judgement {
  const recipients = principals.map((principal) => ({
    principal,
    verdict: Stage.REJECTED,
    ground,
  }));
  return { recipients, outsider: '', confinedTo: '', refusal };
}

function alreadyAnswered(): WaggleError {
  return new WaggleError(
    'already_answered',
    'This turn already has its final reply, or a later turn has, so this one was not delivered.',
  );
}
