import { checkLimit, LIMITS, messageOf, oneLine, WaggleError } from '@waggle/model';
import PostalMime, { type Attachment, addressParser, type Email } from 'postal-mime';
import { isAutomated } from './automated.ts';
import { mailText } from './mail-text.ts';
import { idsIn, trimReferences } from './message-ids.ts';

/** Room for the largest attachment in base 64, plus a text. */
export const MAX_MAIL_BYTES = 40 * 1024 * 1024;

/** What an agent gets of a mail. */
export interface Mail {
  /** The address, in lower case. Empty for a bounce that names none. */
  readonly from: string;
  /** On one line. */
  readonly subject: string;
  readonly text: string;
  /** Whether a machine wrote it, in which case it must never be answered. */
  readonly automated: boolean;
  readonly attachments: { fileName: string; mimeType: string; data: Uint8Array }[];
  readonly displayName: string;
  /** With its angle brackets, or empty. */
  readonly messageId: string;
  /** Oldest first, so the parent is last. */
  readonly references: string[];
  /**
   * Each Authentication-Results, topmost first. None if it has several From addresses, as they
   * would prove only one.
   */
  readonly authentication: string[];
}

export async function readMail(bytes: Uint8Array): Promise<Mail> {
  checkLimit(
    'The mail',
    bytes.length,
    MAX_MAIL_BYTES,
    'bytes',
    'Send a link to its files instead.',
  );
  try {
    return describe(await PostalMime.parse(withoutPreamble(bytes)));
  } catch (error) {
    // Whatever goes wrong here would go wrong again, and a mailbox must be able to move on.
    throw error instanceof WaggleError
      ? error
      : new WaggleError('invalid_input', `The mail cannot be parsed (${messageOf(error)}).`);
  }
}

function describe(mail: Email): Mail {
  const author = mail.from?.group?.[0] ?? mail.from;
  const from = oneLine(author?.address ?? '').toLowerCase();
  const subject = oneLine(mail.subject ?? '').slice(0, LIMITS.subjectLength);
  const automated = isAutomated(mail.headers, from, subject);
  if (!from && !automated) {
    throw new WaggleError(
      'invalid_input',
      'The mail has no From address, or a line before it is not a header. Give a whole message.',
    );
  }
  const attachments = mail.attachments.map(attachmentOf);
  const files = attachments.length > 0 ? ', only what is attached' : '';
  const text = mailText(mail.text, mail.html) || `[This mail has no text${files}.]`;
  const header = (name: string): string[] =>
    mail.headers.filter(({ key }) => key === name).map(({ value }) => value);
  const authors = header('from').flatMap((value) => addressParser(value, { flatten: true }));
  const [parent] = idsIn(mail.inReplyTo);
  const earlier = idsIn(mail.references).filter((id) => id !== parent);
  return {
    from,
    subject,
    text,
    automated,
    attachments,
    displayName: oneLine(author?.name ?? ''),
    messageId: idsIn(mail.messageId)[0] ?? '',
    references: trimReferences(parent ? [...earlier, parent] : earlier),
    authentication: authors.length === 1 ? header('authentication-results') : [],
  };
}

/**
 * An editor may put a byte-order mark or blank lines first, which would end the headers at once.
 */
function withoutPreamble(bytes: Uint8Array): Uint8Array {
  const opening = Buffer.from(bytes.subarray(0, 100)).toString('latin1');
  return bytes.subarray(/^(?:\xef\xbb\xbf)?\s*/.exec(opening)?.[0].length);
}

function attachmentOf(
  { filename, mimeType, content }: Attachment,
  index: number,
): Mail['attachments'][number] {
  return {
    fileName: oneLine(filename ?? '').slice(-LIMITS.fileNameLength) || `attachment-${index + 1}`,
    mimeType,
    data: typeof content === 'string' ? Buffer.from(content) : new Uint8Array(content),
  };
}
