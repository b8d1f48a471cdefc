/** Finds each mail's thread by the ids that it quotes, never by its subject, and drops one that has been seen. */

import type { ChannelContext } from '@waggle/api';
import { BUCKETS, Bucket } from '@waggle/bus';
import { channelThread, mailThread, shortHash } from '@waggle/channels/contract';
import { busIdIn, isVerified, type Mail, readMail } from '@waggle/channels/email';
import { conversationOf, LIMITS, partitionOf } from '@waggle/model';
import { Priority, SeenMail } from '@waggle/protocol';
import { agentOf, prepare, submit, termsOf } from '../../../../services/ingest/src/submit.ts';
import type { Reading } from '../../../../services/ingest/src/channel-reader.ts';

export class MailThreads {
  private constructor(
    private readonly reading: Reading<'email'>,
    private readonly seen: Bucket<SeenMail>,
  ) {}

  static async open(reading: Reading<'email'>): Promise<MailThreads> {
    const { bus } = reading;
    return new MailThreads(
      reading,
      await Bucket.open(bus, BUCKETS.threads, SeenMail, { disposable: true }),
    );
  }

  async take(source: Uint8Array, arrivedMs: number): Promise<void> {
    const { reading } = this;
    const { channel } = reading;
    const { handle, address, authServers } = channel;
    const agent = agentOf(reading, channel);
    const mail = await readMail(source);
    const { messageId, references, displayName } = mail;
    const from = mail.from || 'mailer-daemon';
    const verified = isVerified(mail.authentication, from, authServers);
    const automated =
      mail.automated || from === address || busIdIn(messageId, address) !== undefined;
    // Where mail can be checked, one that fails is not from whom it says, and shares nothing with them.
    const doubted = authServers.length > 0 && !verified;
    const correspondent = doubted ? `unverified:${from}` : from;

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
    const own = keyOf(messageId || digest);
    if ((await this.seen.get(own)).value?.digest === digest) return;

    // Automated mail gets a thread apart, so that no answer to a person is ever taken for one to it.
    const thread = automated
      ? `${channelThread(handle, agent.handle, correspondent)}/automated`
      : ((await this.quotedThread(
          mail,
          `${channelThread(handle, agent.handle, correspondent)}/`,
          keyOf,
        )) ??
        mailThread(handle, agent.handle, correspondent, references[0] ?? (messageId || digest)));
    const context: ChannelContext = {
      name: handle,
      type: channel.type,
      conversationId: from,
      messageId,
      displayName: displayName.slice(0, LIMITS.nameLength),
      references,
      verified,
      automated,
    };
    const post = await prepare(reading, {
      ...termsOf(channel),
      ...(doubted && { trust: 'low' }),
      ...(automated && { labels: ['automated'], priority: Priority.LOW }),
      agent,
      thread,
      arrivedMs,
      key: `${messageId} ${digest}`,
      identities: [`${doubted ? 'unverified-email' : 'email'}:${from}`],
      subject: mail.subject,
      body: mail.text,
      files: mail.attachments,
      context: { channel: context },
    });
    await submit(reading, post);
    await this.seen.update(own, () => ({ thread: automated ? '' : thread, digest }));
  }

  /** The parent first, then older ones. Only a thread with this same correspondent counts. */
  private async quotedThread(
    { references }: Mail,
    prefix: string,
    keyOf: (id: string) => string,
  ): Promise<string | undefined> {
    const { bus, dispatch, channel } = this.reading;
    for (const id of references.toReversed()) {
      const ours = busIdIn(id, channel.address);
      const conversation = ours && conversationOf(ours);
      const thread = conversation
        ? (await dispatch.describe(partitionOf(conversation, bus.partitions), { conversation }))
            .conversation?.charter?.thread
        : (await this.seen.get(keyOf(id))).value?.thread;
      if (thread?.startsWith(prefix) && !thread.slice(prefix.length).includes('/')) return thread;
    }
    return undefined;
  }
}
