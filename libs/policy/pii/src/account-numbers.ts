import { before, CLOSES, type Detector, digitsOf, OPENS, spansOf } from './span.ts';

const CARD = new RegExp(
  String.raw`${OPENS}(?:\d{12,19}|\d{4}([ .-])(?:\d{6}\1\d{4,5}|\d{4}\1\d{4}\1(?:\d{4}(?:\1\d{3})?|\d{1,3})))${CLOSES}`,
  'g',
);
/**
 * The prefixes and lengths that card networks issue. Luhn's check is not enough, because one number
 * in ten passes it, timestamps included.
 */
const ISSUED =
  /^(?:4\d{12}(?:\d{3}){0,2}|(?:5[1-5]|2[2-7])\d{14}|3[47]\d{13}|3[05689]\d{12,17}|(?:1800|2131)\d{11}|(?:5[06-8]|6\d|06)\d{10,17})$/;

function isCard(text: string): boolean {
  const digits = digitsOf(text);
  const sum = [...digits].reverse().reduce((total, digit, i) => {
    const value = Number(digit) * (1 + (i % 2));
    return total + (value > 9 ? value - 9 : value);
  }, 0);
  return sum % 10 === 0 && ISSUED.test(digits);
}

/**
 * Finds card numbers. What looks like a fifth group may be the security code, so the first four are
 * also tried alone.
 */
export const findCards: Detector = (text) =>
  spansOf(
    text,
    CARD,
    (found) =>
      isCard(found) ? found.length : found.length === 23 && isCard(found.slice(0, 19)) ? 19 : 0,
    true,
  );

const IBAN_START = /(?<![a-z\d]|[\da-f]{4}-)[a-z]{2}\d{2}(?=[ -]?[a-z\d]{4})/gi;
/** The countries of the IBAN registry, by length. */
const IBAN_LENGTHS = new Map(
  Object.entries({
    15: 'NO',
    16: 'BE',
    18: 'DK FI FK FO GL NL SD',
    19: 'MK SI',
    20: 'AT BA EE KZ LT LU MN XK',
    21: 'CH HR LI LV',
    22: 'BG BH CR DE GB GE IE ME RS VA',
    23: 'AE GI IL IQ OM SO TL',
    24: 'AD CZ ES MD PK RO SA SE SK TN VG',
    25: 'LY PT ST',
    26: 'IS TR',
    27: 'BI DJ FR GR IT MC MR SM',
    28: 'AL AZ BY CY DO GT HN HU LB NI PL SV',
    29: 'BR EG PS QA UA',
    30: 'JO KW MU YE',
    31: 'MT SC',
    32: 'LC',
    33: 'RU',
  }).flatMap(([length, countries]) =>
    countries
      .split(' ')
      .map((country) => [country, new RegExp(`^(?:[ -]?[a-z\\d]){${length}}(?![a-z\\d])`, 'i')]),
  ),
);

export const findIbans: Detector = (text) =>
  spansOf(text, IBAN_START, (opening, start) => {
    const [found = ''] =
      IBAN_LENGTHS.get(opening.slice(0, 2).toUpperCase())?.exec(text.slice(start, start + 70)) ??
      [];
    const plain = found.replace(/\W/g, '');
    const remainder = [...plain.slice(4), ...plain.slice(0, 4)].reduce((rest, character) => {
      const value = Number.parseInt(character, 36);
      return (rest * (value > 9 ? 100 : 10) + value) % 97;
    }, 0);
    return remainder === 1 ? found.length : 0;
  });

const SSN = new RegExp(
  String.raw`${OPENS}(?!000|666)\d{3}([ .-]?)(?!00)\d{2}\1(?!0000)\d{4}${CLOSES}`,
  'g',
);

/**
 * Finds US social security numbers. Without dashes they look like any nine digits, so a label must
 * then come before them.
 */
export const findSsns: Detector = (text) =>
  spansOf(text, SSN, (found, start) =>
    found.includes('-') || /\bssn\b|social security/i.test(before(text, start)) ? found.length : 0,
  );
