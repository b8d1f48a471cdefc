import { hash } from 'node:crypto';
import { namedConversationId } from '@waggle/model';
import type { Charter, Principal } from '@waggle/protocol';

const LONGEST_KEY = 400;

export interface Place {
  readonly conversation: string;
  readonly charter: Charter;
}

export function shortHash(text: string): string {
  return hash('sha256', text).slice(0, 16);
}

/** The name has the agent in it, so that one who takes a channel over is not in the last one's threads. */
function threadPrefix(channel: string, agent: string): string {
  return `${channel}/${agent}/`;
}

/** A name is trimmed and normalised, so a key that would not survive that is told apart by its hash. */
export function channelThread(channel: string, agent: string, key: string): string {
  const plain = key.slice(0, LONGEST_KEY).replace(/[^\x21-\x7d]/g, '_');
  return threadPrefix(channel, agent) + (plain === key ? key : `${plain}~${shortHash(key)}`);
}

/** A mail thread has one correspondent. Being able to quote its ids gets nobody else into it. */
export function mailThread(
  channel: string,
  agent: string,
  correspondent: string,
  root: string,
): string {
  return `${channelThread(channel, agent, correspondent)}/${shortHash(root)}`;
}

export function placeOf(thread: string, { owner }: Principal): Place {
  return {
    conversation: namedConversationId(owner, thread),
    charter: { thread, owner, job: false },
  };
}
