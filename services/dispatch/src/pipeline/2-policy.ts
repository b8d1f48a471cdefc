/** Step 2: checks whether the recipient accepts messages from this sender at all. */
import { type Approach, policyRefusal } from '@waggle/directory';
import { Ground, type Post, Strangers } from '@waggle/protocol';
import { principalOf, type RecipientContact } from './1-contact.ts';
import type { Rules } from './rules.ts';

/** Returns the reason (a `Ground`) to reject the message, or UNSPECIFIED if there is none. */
export function checkPolicy(
  rules: Rules,
  { sender, origin, addressee }: Post,
  { to, known }: RecipientContact,
  approach: Approach,
): Ground {
  // The gateway has checked that the channel is the sender's, and the addressee a contact.
  if (addressee) return Ground.UNSPECIFIED;
  if (!origin)
    return policyRefusal(rules.directory.relations, principalOf(rules, sender), to, approach);
  // The operator chose who answers a channel, so the channel's policy stands in for the agent's.
  if (to.deactivated) return Ground.DEACTIVATED;
  if (known === 'blocked') return Ground.BLOCKED;
  const ignored = known === 'stranger' && origin.strangers === Strangers.IGNORE;
  return ignored ? Ground.STRANGER : Ground.UNSPECIFIED;
}
