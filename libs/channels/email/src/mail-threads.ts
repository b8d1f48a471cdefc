/**
 * Finds each mail's thread by the ids that it quotes, never by its subject, and drops a mail that
 * has been seen.
 */

import type { ChannelContext } from '@waggle/api';
import { BUCKETS, Bucket } from '@waggle/bus';
import {
  channelDefaults,
  channelThread,
  type ReadContext,
  shortHash,
} from '@waggle/channels/contract';
import { conversationOf, LIMITS } from '@waggle/model';
import { Priority, SeenMail } from '@waggle/protocol';
import { isVerified } from './authentication.ts';
import { busIdIn } from './message-ids.ts';
import { ownText } from './own-text.ts';
import { type Mail, readMail } from './read-mail.ts';
import type { EmailSettings } from './settings.ts';
import { mailThread } from './thread-names.ts';

export class MailThreads {
  private constructor(
    private readonly context: ReadContext<EmailSettings>,
    private readonly seen: Bucket<SeenMail>,
  ) {}

  static async open(context: ReadContext<EmailSettings>): Promise<MailThreads> {
    const { bus } = context;
    return new MailThreads(
      context,
      await Bucket.open(bus, BUCKETS.threads, SeenMail, { disposable: true }),
    );
  }

  /** Parses a mail and submits it to its thread, unless it has been seen before. */
  async submit(source: Uint8Array, arrivedMs: number): Promise<void> {
    const { context } = this;
    const { channel } = context;
    const { handle, address, authServers } = channel;
    const agent = context.agent();
    const mail = await readMail(source);
    const { messageId, references, displayName } = mail;
    const from = mail.from || 'mailer-daemon';
    const verified = isVerified(mail.authentication, from, authServers);
    const automated =
      mail.automated || from === address || busIdIn(messageId, address) !== undefined;
    // Where mail can be checked, one that fails counts as another sender, and shares no thread with
    // its From address.
    const failedCheck = authServers.length > 0 && !verified;
    const correspondent = failedCheck ? `unverified:${from}` : from;

    const digest = shortHash(
      JSON.stringify([
        mail.subject,
        mail.text,
        mail.attachments.map(({ data }) => data.length),
        messageId ? '' : arrivedMs,
      ]),
    );
    const keyOf = (id: string): string =>
      `${handle}.${shortHash(`${agent.id} ${correspondent}`)}${shortHash(id)}`;
    const seenKey = keyOf(messageId || digest);
    if ((await this.seen.get(seenKey)).value?.digest === digest) return;

    const direct = channelThread(handle, agent.handle, correspondent);
    // Automated mail gets a thread of its own, so that a reply to a person is never taken for a
    // reply to it.
    const thread = automated
      ? `${direct}/automated`
      : ((await this.quotedThread(mail, `${direct}/`, keyOf)) ??
        mailThread(direct, references[0] ?? (messageId || digest)));
    const channelContext: ChannelContext = {
      name: handle,
      type: channel.type,
      conversationId: from,
      messageId,
      displayName: displayName.slice(0, LIMITS.nameLength),
      references,
      verified,
      automated,
    };
    const parent = references.at(-1) ?? '';
    const post = await context.prepare({
      ...channelDefaults(channel),
      ...(failedCheck && { trust: 'low' }),
      ...(automated && { labels: ['automated'], priority: Priority.LOW }),
      ...(verified &&
        !automated && {
          verified: { text: ownText(mail.text), inReplyTo: busIdIn(parent, address) ?? parent },
        }),
      agent,
      thread,
      arrivedMs,
      key: `${messageId} ${digest}`,
      identities: [`${failedCheck ? 'unverified-email' : 'email'}:${from}`],
      subject: mail.subject,
      body: mail.text,
      files: mail.attachments,
      context: { channel: channelContext },
    });
    await context.submit(post);
    await this.seen.update(seenKey, () => ({ thread: automated ? '' : thread, digest }));
  }

  /**
   * Finds the thread of a mail that this one quotes, trying its parent first. Only a thread with
   * the same correspondent counts.
   */
  private async quotedThread(
    { references }: Mail,
    prefix: string,
    keyOf: (id: string) => string,
  ): Promise<string | undefined> {
    const { channel } = this.context;
    for (const id of references.toReversed()) {
      const ours = busIdIn(id, channel.address);
      const conversation = ours && conversationOf(ours);
      const thread = conversation
        ? await this.context.threadOf(conversation)
        : (await this.seen.get(keyOf(id))).value?.thread;
      if (thread?.startsWith(prefix) && !thread.slice(prefix.length).includes('/')) return thread;
    }
    return undefined;
  }
}
