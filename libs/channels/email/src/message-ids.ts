import { isMessageId } from '@waggle/model';

const MOST_REFERENCES = 20;

/** Returns only the well-formed ids in a header, so that each is safe to put back in a header. */
export function idsIn(header = ''): string[] {
  return header.match(/<[!-;=?-~]{1,250}>/g) ?? [];
}

/**
 * Drops ids from the middle of a long list, since the first and the latest are what place a mail in
 * its thread.
 */
export function trimReferences(ids: string[]): string[] {
  const distinct = [...new Set(ids)];
  return distinct.toSpliced(1, Math.max(0, distinct.length - MOST_REFERENCES));
}

/**
 * The Message-ID of a mail that we send. It holds the bus's id, so a retry repeats it and a reply
 * that quotes it names its conversation.
 */
export function ownMessageId(id: string, address: string): string {
  return `<${id}${address.slice(address.lastIndexOf('@'))}>`;
}

/** The id of the message on the bus, if this is one of ours. */
export function busIdIn(messageId: string, address: string): string | undefined {
  const id = messageId.slice(1, messageId.indexOf('@'));
  return isMessageId(id) && messageId === ownMessageId(id, address) ? id : undefined;
}
