/**
 * Builds the redacted form of a stored message, which is the only form that leaves through a
 * channel. If any part cannot be redacted, nothing is sent.
 */

import { type OutboundFile, PII_TYPES, type PiiType } from '@waggle/api';
import { type Channel, type OutgoingMessage, SendFailure } from '@waggle/channels/contract';
import type { MediaStore } from '@waggle/media';
import { decodeText, formatSize, hasCode, LIMITS, messageOf, quote } from '@waggle/model';
import { type Attachment, type IndexEntry, Message, Role } from '@waggle/protocol';
import type { Partition } from '../partition.ts';
import { findRoute } from './route.ts';

/** Redaction blocks the event loop, for about half a second at this size. */
const LARGEST_TEXT_FILE = 1024 * 1024;
const SAMPLE_LENGTH = 8192;
/** Matches control characters, other than white space and the escape that colours a log. */
const CONTROLS = /[^\s -\uffff](?!\[)/g;
const TEXT_TYPE =
  /^text\/|^application\/(?:.*\+)?(?:json|xml|yaml|toml|sql|javascript|x-sh|x-ndjson|x-pem-file)$/;

type Clean = (text: string) => string;

export async function buildOutgoingMessage(
  { state, media }: Partition,
  channel: Channel,
  conversation: string,
  queued: IndexEntry,
  attempt: number,
): Promise<OutgoingMessage> {
  const entry = queued.origin ? await state.ledger.entry(conversation, queued.origin) : queued;
  const body = entry && (await state.messageCache.of(conversation, entry));
  if (!entry || !body) throw new SendFailure('final', 'Its text is no longer stored.');
  const message = Message.decode(body);
  // Another agent that was brought into the conversation replies to all its members, and does not
  // mean to write to the person outside. The bus writes only to say how to decide an approval.
  const mayWrite = message.senderRole === Role.OWNER || message.senderRole === Role.BUS;
  if (!mayWrite && !channel.agent.includes(message.sender))
    throw new SendFailure(
      'unwanted',
      `Only ${channel.agent.join(', ')} or an owner writes through ${channel.handle}.`,
    );
  const route = await findRoute(state, channel.principal.id, entry, message);
  if (!route)
    throw new SendFailure(
      'final',
      `Nobody on ${channel.handle} has written in this conversation, so there is nobody to send it to.`,
    );
  if (route.context.automated)
    throw new SendFailure('unwanted', 'It answers automated mail, which is never answered.');

  const { redact } = await import('@waggle/pii');
  const found = new Set<PiiType>();
  const clean: Clean = (text) =>
    redactOrFail('Its text', () => {
      const { redacted, pii } = redact(text, channel.redact.allow);
      for (const { type } of pii) found.add(type);
      return redacted;
    });
  return {
    route: route.context,
    message: {
      id: message.id,
      channel: channel.handle,
      conversationId: route.context.conversationId,
      inReplyTo: route.context.messageId || null,
      from: message.sender,
      to: route.to,
      subject: clean(message.subject || (channel.definition.inheritsSubject ? route.subject : '')),
      text: clean(message.body),
      attachments: await filesOf(media, message.attachments, clean),
      created: new Date(message.createdMs).toISOString(),
      attempt,
      redacted: PII_TYPES.filter((type) => found.has(type)),
    },
  };
}

async function filesOf(
  media: MediaStore,
  attachments: Attachment[],
  clean: Clean,
): Promise<OutboundFile[]> {
  if (attachments.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0) > LIMITS.attachmentBytes) {
    throw new SendFailure(
      'final',
      `Its attachments are over ${formatSize(LIMITS.attachmentBytes)} in all. Send them in several messages.`,
    );
  }
  const files: OutboundFile[] = [];
  for (const { id, fileName: name, mimeType } of attachments) {
    const fileName = clean(name);
    const bytes = await bytesOf(media, id);
    const file = redactOrFail(`The attachment ${quote(fileName)}`, () => textIn(bytes, mimeType));
    const redacted = file && clean(file.text);
    const data =
      file && redacted !== file.text ? Buffer.from(redacted ?? '', file.encoding) : bytes;
    files.push({ fileName, mimeType, data: data.toString('base64') });
  }
  return files;
}

async function bytesOf(media: MediaStore, id: string): Promise<Buffer> {
  const expired = new SendFailure('final', 'One of its attachments has expired.');
  const file = await media.find(id);
  if (!file) throw expired;
  const chunks: Uint8Array[] = [];
  try {
    for await (const chunk of file.chunks()) chunks.push(chunk);
  } catch (error) {
    throw hasCode(error, 'not_found') ? expired : error;
  }
  return Buffer.concat(chunks);
}

/** A file is text if it reads as text, whatever its type says. */
function textIn(
  bytes: Buffer,
  mimeType: string,
): { text: string; encoding: BufferEncoding } | undefined {
  if (mimeType.startsWith('message/'))
    throw new Error('a whole mail hides its text in encodings. Send the text instead.');
  const file = decoded(bytes);
  const controls = file.text.slice(0, SAMPLE_LENGTH).match(CONTROLS)?.length ?? 0;
  if (file.text.startsWith('%PDF-') || controls > Math.min(file.text.length, SAMPLE_LENGTH) / 100) {
    if (TEXT_TYPE.test(mimeType))
      throw new Error('its type says that it is text, and it cannot be read as text.');
    return undefined;
  }
  if (bytes.length > LARGEST_TEXT_FILE)
    throw new Error(`it is a text of over ${formatSize(LARGEST_TEXT_FILE)}.`);
  return file;
}

/**
 * Falls back to Latin-1, which gives every byte back as it was, and so works for any code page that
 * keeps ASCII.
 */
function decoded(bytes: Buffer): { text: string; encoding: BufferEncoding } {
  try {
    return { text: decodeText(bytes, 'it'), encoding: 'utf8' };
  } catch {
    return { text: bytes.toString('latin1'), encoding: 'latin1' };
  }
}

/** Turns any error into a final failure, so that nothing unredacted is sent. */
function redactOrFail<T>(what: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new SendFailure(
      'final',
      `${what} could not be redacted, so nothing was sent: ${messageOf(error)}`,
    );
  }
}
