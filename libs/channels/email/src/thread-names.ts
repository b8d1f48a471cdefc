import { type FirstMessage, shortHash } from '@waggle/channels/contract';

/**
 * Names a mail thread by its correspondent's direct thread and the id of its first mail. The
 * correspondent is part of the name, so that someone else who quotes the thread's ids does not join
 * it.
 */
export function mailThread(directThread: string, root: string): string {
  return `${directThread}/${shortHash(root)}`;
}

/**
 * Continues the requested thread if it is a mail thread with this correspondent, and otherwise
 * starts one.
 */
export function threadForFirstMessage({
  directThread,
  requestedThread,
  key,
}: FirstMessage): string {
  const isMailThread =
    requestedThread.startsWith(`${directThread}/`) &&
    /^[\da-f]{16}$/.test(requestedThread.slice(directThread.length + 1));
  return isMailThread ? requestedThread : mailThread(directThread, requestedThread || key);
}
