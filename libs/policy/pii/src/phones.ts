import { isPossiblePhoneNumber } from 'libphonenumber-js/min';
import { before, type Detector, digitsOf, OPENS, spansOf } from './span.ts';

const CANDIDATE = new RegExp(
  String.raw`${OPENS}(?<![$€£#]|\d[:/,])(?:\+ ?|\(\+?)?\d(?:(?:\)? ?[.-]? ?\(?)\d){6,16}(?: ?(?:x|ext\.? ?)\d{1,6})?(?!\w|[:/,.]\d|-[\da-f]{4})`,
  'gi',
);
const NORTH_AMERICAN = /^(?:(?:00)?1[ .-]?)?(?:\(\d{3}\) ?|\d{3}[.-])\d{3}[ .-]\d{4}$/;
/** A national number, with a leading 0 and its digits in groups. */
const NATIONAL = /^\(?0[1-9]\d{0,3}\)?(?:[ .-]\d{2,4}){2,4}$/;
const DATE =
  /(?:^|\s)(?:(?:19|20)\d\d([.-])[01]?\d\1[0-3]?\d|[0-3]?\d([.-])[0-3]?\d\2(?:19|20)\d\d)(?:\s|$)|^(?:19|20)\d\d ?- ?(?:19|20)\d\d$/;
/** A decimal, a version or a span of hours; a date with no separators; a Unix time. */
const OTHER_NUMBER =
  /^\d+\.\d+(?: ?- ?\d+\.\d+)?$|(?:^|\.)\d\.\d+\.|^20\d\d[01]\d[0-3]\d$|^1[5-9]\d{8}(?:\d{3})?$/;

const LABELS =
  'phone|telephone|tel|mobile|cell|fax|desk|office|hotline|whatsapp|sms|telefon\\w{0,7}|handy|téléphone|tél|portable|teléfono|móvil|cellulare';
const LABEL_BEFORE = new RegExp(
  String.raw`(?:\b(?:${LABELS}|call|dial|ring|text|my number)|电话|手机)(?:[\s.:：#-]{1,4}(?:number|no|nr|is|me|us|him|her|them|at|on|to|back))*[\s.:：#-]{0,4}$|\b(?:call|reach|answer|contact|messag|text)[a-z ]{0,28} (?:at|on|to|registered) $`,
  'i',
);
const LABEL_AFTER = new RegExp(`^[ (-]{1,2}(?:${LABELS})\\b`, 'i');

/**
 * Finds phone numbers. A number in a recognisable phone format is enough by itself. Any other needs
 * a word such as "call" or "mobile" beside it.
 */
export const findPhones: Detector = (text) =>
  spansOf(text, CANDIDATE, (found, start) => {
    if (found.includes('+')) return internationalLength(found);
    const number = found.replace(/ ?[a-z].*/i, '');
    const digits = digitsOf(number).length;
    if (digits > 15 || DATE.test(number) || OTHER_NUMBER.test(number)) return 0;
    const end = start + found.length;
    const isPhone =
      NORTH_AMERICAN.test(number) ||
      (NATIONAL.test(number) && digits >= 10 && digits <= 11) ||
      LABEL_BEFORE.test(before(text, start, 50)) ||
      LABEL_AFTER.test(text.slice(end, end + 16));
    return isPhone ? found.length : 0;
  });

/**
 * Returns the length of the international number that `found` starts with, or 0. The match may
 * include a number that follows it, so groups are dropped from the end until it is valid.
 */
function internationalLength(found: string): number {
  for (let number = found; digitsOf(number).length >= 8; number = number.replace(/\D*\d+$/, '')) {
    const dialled = `+${digitsOf(number.replace(/[a-z].*/i, '').replace('(0)', ''))}`;
    if (!OTHER_NUMBER.test(number.slice(1)) && isPossiblePhoneNumber(dialled)) return number.length;
  }
  return 0;
}
