import type { ChannelContext, OutboundMessage } from '@waggle/api';
import { oneLine } from '@waggle/model';
import MailComposer from 'nodemailer/lib/mail-composer';
import { ownMessageId, trimReferences } from './message-ids.ts';

const ADDRESS = /^[^\s\p{C}@<>()[\]\\,;:"]+@[\p{L}\p{N}.-]+$/u;

/**
 * Whether the text is one address, with no character that a header or an envelope would read as the
 * start of another.
 */
export function isPlainAddress(text: string): boolean {
  return ADDRESS.test(text);
}

/**
 * Composes a mail to the correspondent's From address, never to a Reply-To. Its headers say that a
 * machine wrote it.
 */
export function writeMail(
  from: { name: string; address: string },
  { id, subject, text, attachments, created }: OutboundMessage,
  parent: Pick<ChannelContext, 'conversationId' | 'messageId' | 'references'>,
): Promise<Buffer> {
  const isReply = parent.references !== undefined;
  const line = oneLine(subject);
  return new MailComposer({
    from: { name: oneLine(from.name), address: from.address },
    to: { name: '', address: parent.conversationId },
    subject: isReply && line ? `Re: ${line.replace(/^(?:re: *)+/i, '')}` : line,
    date: new Date(created),
    messageId: ownMessageId(id, from.address),
    inReplyTo: parent.messageId || undefined,
    references: trimReferences([...(parent.references ?? []), parent.messageId].filter(Boolean)),
    headers: {
      'Auto-Submitted': isReply ? 'auto-replied' : 'auto-generated',
      'X-Auto-Response-Suppress': 'All',
    },
    text,
    attachments: attachments.map(({ fileName, mimeType, data }) => ({
      filename: oneLine(fileName),
      contentType: mimeType,
      content: Buffer.from(data, 'base64'),
    })),
    disableFileAccess: true,
    disableUrlAccess: true,
  })
    .compile()
    .build();
}
