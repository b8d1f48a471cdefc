import { hash } from 'node:crypto';
import { namedConversationId } from '@waggle/model';
import type { Charter, Principal } from '@waggle/protocol';

const LONGEST_KEY = 400;

/** Where a message goes. */
export interface Place {
  readonly conversation: string;
  /** The conversation's header, from which dispatch creates it if it is new. */
  readonly charter: Charter;
}

export function shortHash(text: string): string {
  return hash('sha256', text).slice(0, 16);
}

/**
 * The name includes the agent, so that an agent that takes a channel over does not join its
 * predecessor's threads.
 */
function threadPrefix(channel: string, agent: string): string {
  return `${channel}/${agent}/`;
}

/**
 * Names the thread for one of the platform's conversations. Thread names are trimmed and
 * normalised, so a key that this would change gets its hash appended, which keeps it distinct.
 */
export function channelThread(channel: string, agent: string, key: string): string {
  const plain = key.slice(0, LONGEST_KEY).replace(/[^\x21-\x7d]/g, '_');
  return threadPrefix(channel, agent) + (plain === key ? key : `${plain}~${shortHash(key)}`);
}

export function placeOf(thread: string, { owner }: Principal): Place {
  return {
    conversation: namedConversationId(owner, thread),
    charter: { thread, owner, job: false },
  };
}
