/** Step 6: checks whether an allowed message must wait for the recipient's owner to review it. */
import { Ground, type Post, Role, Strangers } from '@waggle/protocol';
import type { Scan } from '@waggle/scanner';
import type { RecipientContact } from './1-contact.ts';

export interface HoldConditions {
  readonly scan: Scan;
  /** The loop guard has stopped this sender's conversation. */
  readonly paused: boolean;
  /** An earlier message from this sender to this recipient is held here. */
  readonly behind: boolean;
}

/** Returns the reason (a `Ground`) to hold the message, or UNSPECIFIED if there is none. */
export function checkHold(
  { origin }: Post,
  { to, known }: RecipientContact,
  { scan, paused, behind }: HoldConditions,
): Ground {
  // An address can be forged, so flagged mail is held even when it claims to be from the owner.
  if (scan.flagged && (origin || known !== 'same-owner')) return Ground.RISK;
  if (known === 'stranger' && origin && origin.strangers !== Strangers.ALLOW)
    return Ground.STRANGER;
  if (paused && to.role === Role.AGENT) return Ground.LOOP;
  return behind ? Ground.BEHIND : Ground.UNSPECIFIED;
}
