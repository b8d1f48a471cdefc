import { type Routing, Stage } from '@waggle/protocol';

/** Whether a member of the conversation sees this message. Verdicts filter every read. */
export function isVisibleTo({ sender, recipients, refusal }: Routing, member: string): boolean {
  if (refusal) return false;
  if (sender === member || recipients.length === 0) return true;
  const own = recipients.find(({ principal }) => principal === member);
  return (own ? [own] : recipients).some(({ verdict }) => verdict === Stage.QUEUED);
}
