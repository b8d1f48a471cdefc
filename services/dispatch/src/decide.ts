/** Pure: what one command adds to its conversation, and what its writer is told. */

import { handleOf, WaggleError } from '@waggle/model';
import {
  type Conversation,
  type Entry,
  encode,
  Message,
  Stage,
  type Verdict,
} from '@waggle/protocol';
import { admit } from './admit.ts';
import { amend } from './amend.ts';
import { isSuperseded } from './conversation.ts';
import type { Order } from './read-arrivals.ts';
import type { SeenIds } from './seen-ids.ts';

export interface Decision {
  /** Unset when nothing is added, as for a repeat. */
  readonly entry?: Entry;
  readonly verdict: Verdict;
}

export function decide(
  order: Order,
  conversation: Conversation,
  seen: Pick<SeenIds, 'has'>,
): Decision {
  const thread = conversation.charter?.thread ?? '';
  const verdict: Verdict = {
    ticket: order.ticket,
    refusal: undefined,
    duplicate: false,
    thread,
    to: [],
  };
  const entry: Entry = {
    conversation: order.conversation,
    ordinal: conversation.lastOrdinal + 1,
    atMs: Math.max(order.atMs, conversation.lastAtMs),
    opened: undefined,
    joined: [],
    left: [],
    topic: undefined,
    content: undefined,
  };
  if (order.kind === 'requeue') {
    entry.content = { $case: 'requeued', value: order.requeue };
    return { entry, verdict };
  }

  if (order.kind === 'amend') {
    const change = amend(order.amendment, conversation);
    if (change instanceof WaggleError)
      return { verdict: { ...verdict, refusal: change.toFailure() } };
    const { opened, joined, left, topic } = change;
    const retitled = topic !== undefined && topic.text !== conversation.topic;
    const changes = opened || joined.length + left.length > 0 || retitled;
    return changes ? { entry: { ...entry, ...change }, verdict } : { verdict };
  }

  const { post, message } = order;
  const admission = admit(post, conversation);
  const to = admission.recipients.map(handleOf);
  if (seen.has(message.id, post.keyed, entry.atMs)) {
    // Only in a direct conversation must the first have had the same recipients.
    const same = !post.keyed || conversation.charter?.owner === '';
    return { verdict: { ...verdict, duplicate: true, to: same ? to : [] } };
  }

  const superseded = !!post.answers && isSuperseded(conversation, post.sender, post.answers);
  const refusal = superseded ? alreadyAnswered() : admission.refusal;
  if (!refusal) {
    entry.opened = admission.opened;
    entry.joined = admission.joined;
  }
  // An outsider learns nothing from its rejected message, not even the conversation's name.
  const name = admission.refusal ? message.thread : thread || message.thread;
  const stage = refusal ? Stage.REJECTED : Stage.QUEUED;
  entry.content = {
    $case: 'posted',
    value: {
      routing: {
        id: message.id,
        sender: post.sender,
        recipients: admission.recipients.map((principal) => ({ principal, verdict: stage })),
        refusal: refusal?.message ?? '',
        traceparent: message.traceparent,
      },
      message: encode(Message, { ...message, thread: name, to }),
      priority: message.priority,
      keyed: post.keyed,
      answers: post.answers,
      superseded,
    },
  };
  return { entry, verdict: { ...verdict, refusal: refusal?.toFailure(), thread: name, to } };
}

function alreadyAnswered(): WaggleError {
  return new WaggleError(
    'already_answered',
    'This turn already has its final reply, or a later turn has, so this one was not delivered.',
  );
}
