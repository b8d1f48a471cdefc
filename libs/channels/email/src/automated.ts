/**
 * Recognises automated mail, following RFC 3834. Answering such mail would start a loop, or spam a
 * list.
 */
import type { Header } from 'postal-mime';

const ANY = /(?:)/;

/** Headers, each with the values that mark a mail as automated. */
const AUTOMATED_HEADERS = new Map([
  ['auto-submitted', /^(?!no\b)/i],
  ['return-path', /^<\s*>$|mailer-daemon/i],
  ['content-type', /^multipart\/report/i],
  ['precedence', /^(?:bulk|list|junk|auto[_-]reply)/i],
  ['x-auto-response-suppress', /\b(?:all|autoreply|oof)\b/i],
  ['list-id', ANY],
  ['list-unsubscribe', ANY],
  ['x-autoreply', ANY],
  ['x-autorespond', ANY],
  ['x-failed-recipients', ANY],
  ['from', /^<\s*>$|^"?(?:mailer-daemon|mail delivery (?:sub)?system)/i],
]);

const ROLE_ADDRESS =
  /^(?:mailer[-_.]?daemon|post[-_.]?master|(?:do[-_.]?)?not?[-_.]?reply(?:[-+_.][^@]*)?|owner-[^@]+|[^@]+-(?:request|bounces))(?:@|$)/;
/** The subject prefixes of common auto-responders, some of which set no header. */
const SUBJECT =
  /^(?:auto(?:matic|mated)?[ -]?(?:reply|response)|out of (?:the )?office auto ?reply|undeliver(?:able|ed mail)|returned mail|automatische antwort|abwesenheitsnotiz|réponse automatique|respuesta automática) ?:/i;

export function isAutomated(headers: Header[], from: string, subject: string): boolean {
  return (
    headers.some(({ key, value }) => AUTOMATED_HEADERS.get(key)?.test(value.trim())) ||
    ROLE_ADDRESS.test(from) ||
    SUBJECT.test(subject)
  );
}
