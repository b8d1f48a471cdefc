import { type Entry, type Routing, Stage } from '@waggle/protocol';

/** Whether a member of the conversation, under that owner, sees this message. Verdicts filter every read. */
export function isVisibleTo(routing: Routing, member: string, owner: string): boolean {
  const { sender, recipients, refusal, confinedTo } = routing;
  if (refusal) return false;
  if (sender === member) return true;
  const own = recipients.find(({ principal }) => principal === member);
  if (own) return own.verdict === Stage.QUEUED;
  if (confinedTo && confinedTo !== owner) return false;
  return recipients.length === 0 || recipients.some(({ verdict }) => verdict === Stage.QUEUED);
}

/** For an entry that is about an earlier message, that message's ordinal. Otherwise 0. */
export function originOf({ content }: Entry): number {
  if (content?.$case === 'requeued') return content.value.origin;
  return content?.$case === 'ruled' ? (content.value.hold?.ordinal ?? 0) : 0;
}
