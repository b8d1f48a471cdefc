import { policyRefusal } from '@waggle/directory';
import { refusalFor, WaggleError } from '@waggle/model';
import { type Amendment, type Conversation, Ground } from '@waggle/protocol';
import { principalOf } from '../pipeline/1-contact.ts';
import type { Rules } from '../pipeline/rules.ts';
import type { ConversationChange } from './plan-change.ts';

/**
 * Applies the pipeline's policy check and injection scan to a change of members or topic. A change
 * has no message that could be held, so one that fails is refused.
 */
export function checkChange(
  rules: Rules,
  { actor }: Amendment,
  { opened, joined, topic }: ConversationChange,
  conversation: Conversation,
): WaggleError | undefined {
  const { directory, scanner } = rules;
  const from = principalOf(rules, actor);
  const header = conversation.charter ?? opened;
  const readers = topic ? [...conversation.members, ...joined] : joined;
  const newcomers = new Set(joined);
  for (const id of readers) {
    const approach = header?.owner === '' ? 'direct' : newcomers.has(id) ? 'join' : 'member';
    const reason = policyRefusal(directory.relations, from, principalOf(rules, id), approach);
    if (reason && (reason !== Ground.DEACTIVATED || newcomers.has(id)))
      return refusalFor(reason, actor, id);
  }

  // Agents are handed a conversation's name and topic with every turn.
  if (readers.every((id) => directory.ownerOf(id) === from.owner)) return undefined;
  const { flagged, reasons } = scanner.scan(
    `${header?.thread}\n${topic?.text ?? conversation.topic}`,
  );
  if (!flagged) return undefined;
  return new WaggleError(
    'forbidden',
    `The conversation's name or topic reads as an injection (${reasons.join(', ')}), and others' agents would see it. Reword it.`,
  );
}
