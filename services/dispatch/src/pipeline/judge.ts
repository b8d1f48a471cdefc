/**
 * Runs a message through the numbered steps in this folder, and gives each recipient a verdict:
 * queued, held or rejected. This does no I/O.
 */
import { authorOf, isHeld, refusalFor, type WaggleError } from '@waggle/model';
import {
  type Addressee,
  type Conversation,
  type Routing,
  Stage,
  type Trust,
} from '@waggle/protocol';
import { isPaused } from '../conversations/loop-guard.ts';
import type { MembershipCheck } from '../decisions/check-membership.ts';
import type { HoldQueue } from '../holds/hold-queue.ts';
import type { PostCommand } from '../read-commands.ts';
import { resolveContact } from './1-contact.ts';
import { checkPolicy } from './2-policy.ts';
import { scanMessage } from './4-scan.ts';
import { scoreTrust } from './5-trust.ts';
import { checkHold } from './6-hold.ts';
import type { Rules } from './rules.ts';

export interface Judgement extends Pick<Routing, 'recipients' | 'outsider' | 'confinedTo'> {
  /** Set when the message is rejected for every recipient. */
  readonly refusal?: WaggleError | undefined;
  readonly trust?: Trust;
}

export interface PipelineInput {
  readonly command: PostCommand;
  readonly conversation: Conversation;
  readonly membership: MembershipCheck;
  readonly holds: HoldQueue;
  /**
   * The refusal from step 3, if any. That step does I/O, so it runs earlier, for the whole batch.
   */
  readonly overRate: WaggleError | undefined;
  /** The loop guard has paused the tree of messages that this one is in. */
  readonly isTreePaused: boolean;
}

export function judge(rules: Rules, input: PipelineInput): Judgement {
  const { command, conversation, membership, holds } = input;
  const { post, message } = command;
  // A direct conversation's header (`charter`) names no owner.
  const isDirect = (conversation.charter ?? post.charter)?.owner === '';
  const newcomers = new Set(membership.joined);

  const contacts = membership.recipients.map((to) => resolveContact(rules, post, to));
  const outsider = contacts[0]?.outsider ?? '';
  const author = authorOf({ sender: post.sender, outsider });

  const recipients = contacts.map((contact): Addressee => {
    const principal = contact.to.id;
    // `cue` marks a message from the coordinator. A job's starter may send a step to anyone that it
    // may write to directly. A task's status messages need no such right.
    const countsAsDirect = isDirect || (post.cue && post.charter?.job);
    const approach = countsAsDirect
      ? 'direct'
      : post.cue
        ? 'member'
        : newcomers.has(principal)
          ? 'join'
          : 'member';
    const reason = checkPolicy(rules, post, contact, approach);
    return { principal, ground: reason, verdict: reason ? Stage.REJECTED : Stage.QUEUED };
  });
  const refuse = (refusal: WaggleError): Judgement => ({
    recipients: recipients.map((to) => ({ ...to, verdict: Stage.REJECTED })),
    outsider,
    confinedTo: '',
    refusal,
  });
  // An existing member whose policy refuses the sender only misses the message. The whole message
  // is rejected if it would add such a recipient, or if nobody accepts it.
  const accepting = contacts.filter((_, i) => !recipients[i]?.ground);
  const refusing = recipients.find(
    (to) => to.ground && (accepting.length === 0 || newcomers.has(to.principal)),
  );
  if (refusing) return refuse(refusalFor(refusing.ground, author, refusing.principal));

  if (input.overRate) return refuse(input.overRate);

  const scan = scanMessage(rules, message, isDirect);
  const trust = scoreTrust(post, accepting, scan);

  const paused = input.isTreePaused || isPaused(conversation, post, rules.config.loopGuard.limit);
  for (const [i, contact] of contacts.entries()) {
    const to = recipients[i];
    if (!to || to.ground) continue;
    const behind = holds.hasFrom(command.conversation, author, to.principal);
    to.ground = checkHold(post, contact, { scan, paused, behind });
    if (to.ground) to.verdict = Stage.HELD;
  }
  const full = recipients.some(isHeld) && holds.refusalIfFull(command.conversation, author);
  if (full) return refuse(full);

  const confinedTo = scan.flagged ? rules.directory.ownerOf(post.sender) : '';
  return { recipients, outsider, confinedTo, trust };
}
