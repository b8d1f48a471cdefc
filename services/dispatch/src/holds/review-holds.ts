/** Pure: what one review does to a conversation's holds. */
import { hasBlocked } from '@waggle/directory';
import { isIdentity, refusalFor } from '@waggle/model';
import { Ground, type Hold, type Review, type Ruling, Stage } from '@waggle/protocol';
import type { Rules } from '../pipeline/rules.ts';

/** The reviewed hold's ruling, then a release for each that now has nothing to wait for, in order. */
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

/** Its sender may have been blocked while it waited. */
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
