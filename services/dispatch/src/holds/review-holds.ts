/** Works out what a review does to a conversation's holds. A `Ruling` is the end of one hold. */
import { hasBlocked } from '@waggle/directory';
import { isIdentity, refusalFor } from '@waggle/model';
import { Ground, type Hold, type Review, type Ruling, Stage } from '@waggle/protocol';
import type { Rules } from '../pipeline/rules.ts';

/**
 * Returns, in the conversation's order, the ruling on the reviewed hold and a release for each hold
 * that now has nothing to wait for.
 */
export function reviewHolds(
  { ordinal, recipient, stage, reason }: Review,
  all: readonly Hold[],
): Ruling[] {
  const holds = all.filter((hold) => hold.recipient === recipient);
  const reviewed = holds.find((hold) => hold.ordinal === ordinal);
  if (!reviewed) return [];
  const resumes = reviewed.ground === Ground.LOOP && stage === Stage.QUEUED;

  const rulings: Ruling[] = [];
  const stillHeld = new Set<string>();
  for (const hold of holds) {
    const waitsOnly = hold.ground === Ground.BEHIND || (resumes && hold.ground === Ground.LOOP);
    if (hold === reviewed) rulings.push({ hold, stage, reason });
    else if (waitsOnly && !stillHeld.has(hold.author))
      rulings.push({ hold, stage: Stage.QUEUED, reason: 'Its wait is over.' });
    else stillHeld.add(hold.author);
  }
  return rulings;
}

/** Turns a release into a rejection if the sender was blocked while the message was held. */
export function rejectIfBlocked({ directory }: Rules, ruling: Ruling): Ruling {
  const { hold, stage } = ruling;
  if (!hold || stage !== Stage.QUEUED) return ruling;
  if (!hasBlocked(directory, hold.recipient, isIdentity(hold.author) ? hold.author : hold.sender))
    return ruling;
  return {
    hold,
    stage: Stage.REJECTED,
    reason: refusalFor(Ground.BLOCKED, hold.author, hold.recipient).message,
  };
}
