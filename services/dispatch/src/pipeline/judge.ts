/** Pure: runs the steps, and gives each recipient its verdict. */
import { authorOf, isHeld, refusalFor, type WaggleError } from '@waggle/model';
import {
  type Addressee,
  type Conversation,
  type Routing,
  Stage,
  type Trust,
} from '@waggle/protocol';
import { isPaused } from '../conversations/loop-guard.ts';
import type { Admission } from '../decisions/check-membership.ts';
import type { HoldQueue } from '../holds/hold-queue.ts';
import type { PostOrder } from '../read-commands.ts';
import { resolveContact } from './1-contact.ts';
import { checkPolicy } from './2-policy.ts';
import { scanMessage } from './4-scan.ts';
import { scoreTrust } from './5-trust.ts';
import { checkHold } from './6-hold.ts';
import type { Rules } from './rules.ts';

export interface Judgement extends Pick<Routing, 'recipients' | 'outsider' | 'confinedTo'> {
  /** Set when nobody gets it. */
  readonly refusal?: WaggleError | undefined;
  readonly trust?: Trust;
}

export interface Docket {
  readonly order: PostOrder;
  readonly conversation: Conversation;
  readonly admission: Admission;
  readonly holds: HoldQueue;
  /** What step 3, which is taken for a whole batch at once, said of it. */
  readonly overRate: WaggleError | undefined;
}

export function judge(rules: Rules, docket: Docket): Judgement {
  const { order, conversation, admission, holds } = docket;
  const { post, message } = order;
  const isDirect = (conversation.charter ?? post.charter)?.owner === '';
  const newcomers = new Set(admission.joined);

  const pairings = admission.recipients.map((to) => resolveContact(rules, post, to));
  const outsider = pairings[0]?.outsider ?? '';
  const author = authorOf({ sender: post.sender, outsider });

  const recipients = pairings.map((pairing): Addressee => {
    const principal = pairing.to.id;
    // The starter's right to send a step is that to write directly. A task's news needs none.
    const isDirectly = isDirect || (post.cue && post.charter?.job);
    const approach = isDirectly
      ? 'direct'
      : post.cue
        ? 'member'
        : newcomers.has(principal)
          ? 'join'
          : 'member';
    const ground = checkPolicy(rules, post, pairing, approach);
    return { principal, ground, verdict: ground ? Stage.REJECTED : Stage.QUEUED };
  });
  const refuse = (refusal: WaggleError): Judgement => ({
    recipients: recipients.map((to) => ({ ...to, verdict: Stage.REJECTED })),
    outsider,
    confinedTo: '',
    refusal,
  });
  // A member who objects only misses the message. One who may not be added stops it.
  const heard = pairings.filter((_, i) => !recipients[i]?.ground);
  const stop = recipients.find(
    (to) => to.ground && (heard.length === 0 || newcomers.has(to.principal)),
  );
  if (stop) return refuse(refusalFor(stop.ground, author, stop.principal));

  if (docket.overRate) return refuse(docket.overRate);

  const scan = scanMessage(rules, message, isDirect);
  const trust = scoreTrust(post, heard, scan);

  const paused = isPaused(conversation, post, rules.config.loopGuard.limit);
  for (const [i, pairing] of pairings.entries()) {
    const to = recipients[i];
    if (!to || to.ground) continue;
    const behind = holds.hasFrom(order.conversation, author, to.principal);
    to.ground = checkHold(post, pairing, { scan, paused, behind });
    if (to.ground) to.verdict = Stage.HELD;
  }
  const full = recipients.some(isHeld) && holds.whyFull(order.conversation, author);
  if (full) return refuse(full);

  const confinedTo = scan.flagged ? rules.directory.ownerOf(post.sender) : '';
  return { recipients, outsider, confinedTo, trust };
}
