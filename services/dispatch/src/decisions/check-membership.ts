import { BUS_HANDLE, handleOf, LIMITS, quote, WaggleError } from '@waggle/model';
import type { Charter, Conversation, Post } from '@waggle/protocol';

/** Who a write goes to and how it changes the members, or why it is refused. */
export interface MembershipCheck {
  readonly recipients: string[];
  /** The conversation's header (a `Charter`: its name and owner), when this message opens it. */
  readonly opened?: Charter | undefined;
  readonly joined: string[];
  readonly left?: string[];
  readonly refusal?: WaggleError;
}

/**
 * The parts of a post that membership depends on. `cue` is set only on the coordinator's messages.
 */
type WriteAttempt = Pick<Post, 'sender' | 'recipients' | 'charter'> &
  Partial<Pick<Post, 'origin' | 'cue'>>;

const MAX_MEMBERS = LIMITS.recipients + 1;

/**
 * Checks that the sender may write to the conversation. The first message opens a conversation, and
 * after that only a member, or the owner of its name, may write to it. Writing to someone makes
 * them a member.
 */
export function checkMembership(
  post: WriteAttempt,
  { charter: header, members, question }: Conversation,
): MembershipCheck {
  const { sender } = post;
  const refuse = (refusal: WaggleError): MembershipCheck => ({
    recipients: post.recipients,
    joined: [],
    refusal,
  });
  // Ingest names a channel's threads, but someone else may have opened one of that name first.
  // Their members are removed, so that they cannot read the channel's messages.
  if (
    post.origin &&
    header?.owner &&
    !members.includes(sender) &&
    !post.recipients.includes(sender)
  ) {
    const left = members.filter((member) => !post.recipients.includes(member));
    return {
      recipients: post.recipients,
      joined: newcomers([sender, ...post.recipients], members),
      left,
    };
  }
  if (post.cue) {
    const joined = newcomers([sender, ...post.recipients], members).filter(
      (one) => one !== BUS_HANDLE,
    );
    return { recipients: post.recipients, joined, opened: header ? undefined : post.charter };
  }
  const mayWrite = header ? members.includes(sender) || header.owner === sender : !!post.charter;
  if (!mayWrite) return refuse(notAMember(post));
  if (header?.job) return { recipients: [BUS_HANDLE], joined: [] };

  // An agent that has asked itself is the only member, and answers itself.
  if (question && members.length === 1 && post.recipients.length === 0)
    return { recipients: members, joined: [] };
  const recipients =
    post.recipients.length > 0 ? post.recipients : members.filter((member) => member !== sender);
  if (recipients.includes(BUS_HANDLE)) {
    return refuse(
      new WaggleError('invalid_input', `${BUS_HANDLE} is the bus itself, and reads no messages.`),
    );
  }
  const joined = newcomers([sender, ...post.recipients], members);
  if (header?.owner === '' && joined.length > 0) {
    const fix = `Use --thread NAME to start a conversation with ${handleOf(joined[0] ?? '')}.`;
    return refuse(
      new WaggleError('invalid_input', `A direct conversation has two members. ${fix}`),
    );
  }
  if (members.length + joined.length > MAX_MEMBERS) {
    const problem = `A conversation has at most ${MAX_MEMBERS} members. Start another thread.`;
    return refuse(new WaggleError('over_limit', problem));
  }
  return { recipients, joined, opened: header ? undefined : post.charter };
}

function newcomers(principals: string[], members: string[]): string[] {
  if (principals.length === 2 && principals.every((one) => members.includes(one))) return [];
  const known = new Set(members);
  return [...new Set(principals)].filter((one) => !known.has(one));
}

function notAMember({ charter: header, sender }: WriteAttempt): WaggleError {
  if (!header) {
    return new WaggleError('not_found', 'There is no such conversation that you are a member of.');
  }
  return new WaggleError(
    'forbidden',
    `The thread ${quote(header.thread)} is in use, and ${handleOf(sender)} is not a member. ` +
      'Have a member send to you in it, or choose another name.',
  );
}
