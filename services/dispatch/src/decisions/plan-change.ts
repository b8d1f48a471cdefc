import { handleOf, WaggleError } from '@waggle/model';
import type { Amendment, Conversation, Entry } from '@waggle/protocol';
import { checkMembership } from './check-membership.ts';

export type ConversationChange = Pick<Entry, 'opened' | 'joined' | 'left' | 'topic'>;

/**
 * Works out what an amendment (a request to open a conversation, or to change its members or its
 * topic) would change. Returns the change, or the error that refuses it.
 */
export function planChange(
  amendment: Amendment,
  conversation: Conversation,
): ConversationChange | WaggleError {
  const { actor, actorOwner, charter: header, add, remove, owned, topic } = amendment;
  if (conversation.charter?.job)
    return new WaggleError(
      'forbidden',
      "A round's or a saga's conversation is the coordinator's, and cannot be changed.",
    );
  const { refusal, opened, joined } = checkMembership(
    { sender: actor, recipients: add, charter: header },
    conversation,
  );
  if (refusal) return refusal;

  const left = remove.filter((principal) => conversation.members.includes(principal));
  if (left.length > 0 && conversation.charter?.owner === '') {
    return new WaggleError(
      'invalid_input',
      'A direct conversation has two members, and neither can leave.',
    );
  }
  const notOwned = left.find((principal) => !owned.includes(principal));
  if (notOwned && conversation.charter?.owner !== actorOwner) {
    const who = handleOf(notOwned);
    return new WaggleError(
      'forbidden',
      `Only ${who}, its owner, or a member under the group's owner can remove ${who}.`,
    );
  }
  // The group's owner may manage it without being in it.
  return {
    opened,
    joined: opened || add.includes(actor) ? joined : joined.filter((one) => one !== actor),
    left,
    topic,
  };
}
