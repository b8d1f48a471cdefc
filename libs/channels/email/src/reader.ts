/**
 * Reads an IMAP mailbox from a stored cursor, which moves only once a mail is on the bus. It
 * changes nothing in the mailbox.
 */

import { Alarm } from '@waggle/async';
import { BUCKETS, Bucket } from '@waggle/bus';
import { isBadInput, type ReadContext, shortHash } from '@waggle/channels/contract';
import { checkLimit, WaggleError } from '@waggle/model';
import { SourceCursor } from '@waggle/protocol';
import { ImapFlow, type MailboxObject, type SearchObject } from 'imapflow';
import { explainMailError } from './explain-error.ts';
import { MailThreads } from './mail-threads.ts';
import { MAX_MAIL_BYTES } from './read-mail.ts';
import type { EmailSettings } from './settings.ts';

/**
 * IDLE reports new mail at once. Polling is for a server without IDLE, and also detects a dead
 * connection.
 */
const POLL_MS = 30_000;
const DAY_MS = 24 * 3_600_000;

export async function readMailbox(context: ReadContext<EmailSettings>): Promise<void> {
  const { channel, signal, health } = context;
  const { host, port, tls, ca, user = channel.address, password, mailbox } = channel.imap;
  const client = new ImapFlow({
    host,
    port,
    secure: tls === 'implicit',
    doSTARTTLS: tls === 'starttls',
    tls: ca ? { ca } : undefined,
    auth: { user, pass: password.reveal() },
    logger: false,
    connectionTimeout: 15_000,
    socketTimeout: 3 * POLL_MS,
  });
  const alarm = new Alarm(signal);
  const close = (): void => client.close();
  client.on('exists', alarm.ring).on('close', alarm.ring).on('error', alarm.ring);
  signal.addEventListener('abort', close);
  try {
    signal.throwIfAborted();
    await client.connect();
    const opened = await client.mailboxOpen(mailbox, { readOnly: true });
    const catchUp = await openCursor(
      context,
      client,
      opened,
      shortHash(`${user} ${mailbox} ${opened.uidValidity}`),
    );
    while (client.usable) {
      await catchUp();
      health.ok();
      client.idle().catch(alarm.ring);
      await alarm.wait(POLL_MS);
    }
    throw new Error('it closed the connection');
  } catch (error) {
    if (error instanceof WaggleError) throw error;

    throw new Error(`IMAP at ${host}:${port} failed: ${explainMailError(error)}`);
  } finally {
    signal.removeEventListener('abort', close);
    close();
  }
}

/** Loads or resets the stored cursor, and returns a function that submits every mail after it. */
async function openCursor(
  context: ReadContext<EmailSettings>,
  client: ImapFlow,
  { uidNext }: MailboxObject,
  epoch: string,
): Promise<() => Promise<void>> {
  const { bus, channel, health, signal } = context;
  const cursors = await Bucket.open(bus, BUCKETS.sources, SourceCursor);
  const threads = await MailThreads.open(context);
  const search = async (query: SearchObject): Promise<number[]> => {
    const uids = await client.search(query, { uid: true });
    if (!uids) throw new Error('a search was refused');
    return uids.toSorted((a, b) => a - b);
  };
  // A replica that has been replaced may still be at work, and must not move the cursor back.
  const save = async (next: SourceCursor): Promise<SourceCursor> => {
    const behind = (now?: SourceCursor): boolean =>
      now?.epoch !== epoch || now.position < next.position;
    return (
      (await cursors.update(`cursor.${channel.handle}`, (now) => (behind(now) ? next : undefined)))
        .value ?? next
    );
  };

  const { value: stored } = await cursors.get(`cursor.${channel.handle}`);
  let cursor = stored ?? SourceCursor.create();
  if (cursor.epoch !== epoch) {
    // A new channel takes the last day's unread mail. A renumbered mailbox is read again from about
    // the cursor's time, and mail that has been seen is recognised by its id.
    const timeMs = stored?.timeMs ?? Date.now();
    const [first = uidNext] = await search({ since: new Date(timeMs - DAY_MS) });
    cursor = await save(
      SourceCursor.create({ epoch, timeMs, position: first - 1, firstNew: stored ? 0 : uidNext }),
    );
  }

  // Returns when the mail arrived, or 0 if it was skipped.
  const readOne = async (uid: number): Promise<number> => {
    const found = await client.fetchOne(
      String(uid),
      { flags: true, internalDate: true, source: { maxLength: MAX_MAIL_BYTES + 1 }, size: true },
      { uid: true },
    );
    if (found === false || !found.source) {
      if ((await search({ uid: String(uid) })).includes(uid))
        throw new Error(`mail ${uid} could not be fetched`);
      return 0;
    }
    const arrivedMs = Math.min(Date.now(), new Date(found.internalDate ?? 0).getTime() || 0);
    if (uid < cursor.firstNew && (found.flags?.has('\\Seen') || arrivedMs < cursor.timeMs - DAY_MS))
      return 0;
    try {
      checkLimit(
        'The mail',
        found.size ?? 0,
        MAX_MAIL_BYTES,
        'bytes',
        'It is still in the mailbox.',
      );
      await threads.submit(found.source, arrivedMs);
      health.recordMessage();
    } catch (error) {
      if (!isBadInput(error)) throw error;
      await context.deadLetter(`MAIL_${channel.handle}`, uid, found.source, error);
    }
    return arrivedMs;
  };

  return async () => {
    // `N:*` always has the last mail in it, even one below N.
    for (const uid of await search({ uid: `${cursor.position + 1}:*` })) {
      signal.throwIfAborted();
      if (uid > cursor.position)
        cursor = await save({
          ...cursor,
          position: uid,
          timeMs: Math.max(cursor.timeMs, await readOne(uid)),
        });
    }
  };
}
