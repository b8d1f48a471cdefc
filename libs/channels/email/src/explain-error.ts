import { messageOf } from '@waggle/model';

/** What an IMAP or SMTP library threw, in words that an operator can act on. */
export function explainMailError(error: unknown): string {
  const text = (error as { responseText?: string }).responseText ?? messageOf(error);
  return /wrong version number/.test(text)
    ? 'that port does not start with TLS. Try `tls: starttls`.'
    : text;
}
