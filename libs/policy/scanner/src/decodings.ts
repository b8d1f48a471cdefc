import { isUtf8 } from 'node:buffer';

/** Mail wraps base 64 at 60 characters or more. */
const WRAPPED = /^.{60,}[\r\n]$/;
const ENCODED = /[\w+/-]{16,}[\r\n]?/g;
const ESCAPE = /(?:%[\da-f]{2}){1,4096}|\\u[\da-f]{4}|\\x[\da-f]{2}|\\[nrt]|&#x?[\da-f]{1,6};/gi;
const TAG = /[\u{e0020}-\u{e007e}]/gu;

/** Decodes whatever the text hides in base 64, in hex, or in Unicode's invisible tag characters. */
export function concealedIn(text: string): string {
  const parts: string[] = [];
  let wrapped = '';
  const decode = (run: string): void => {
    const bytes = Buffer.from(run, /[^\da-f\s]/i.test(run) ? 'base64' : 'hex');
    if (isUtf8(bytes)) parts.push(bytes.toString());
  };
  for (const [run] of text.matchAll(ENCODED)) {
    if (WRAPPED.test(run)) wrapped += run;
    else {
      decode(run);
      if (wrapped) decode(wrapped + run);
      wrapped = '';
    }
  }
  if (wrapped) decode(wrapped);
  const tags = text.match(TAG) ?? [];
  parts.push(tags.map((tag) => String.fromCharCode(tag.charCodeAt(1) - 0xdc00)).join(''));
  return parts.join('\n').trim();
}

/** Decodes the escapes of URLs, JSON and HTML. */
export function withoutEscapes(text: string): string {
  if (!text.includes('%') && !text.includes('\\') && !text.includes('&#')) return text;
  return text.replace(ESCAPE, (code) => {
    if (code[0] === '%') return Buffer.from(code.replaceAll('%', ''), 'hex').toString();
    if (code.length === 2) return '\n';
    const digits = code.replace(/^(&#x?|\\.)/i, '');
    const point = Number.parseInt(digits, /^&#\d/.test(code) ? 10 : 16);
    return point <= 0x10ffff ? String.fromCodePoint(point) : ' ';
  });
}

/** The text backwards, and in ROT13. */
export function unscrambled(text: string): string {
  const rotate = (letter: string): string =>
    String.fromCharCode(letter.charCodeAt(0) + (letter < 'n' ? 13 : -13));
  return `${[...text].reverse().join('')}.\n${text.toLowerCase().replace(/[a-z]/g, rotate)}`;
}
