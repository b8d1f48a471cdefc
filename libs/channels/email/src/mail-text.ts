import { LIMITS } from '@waggle/model';
import { compile } from 'html-to-text';

const CUT = '\n[The rest is cut: it is over the limit for a message.]';

const DEEPEST = 1000;
const VOID_TAG = /^(?:br|hr|img|meta|link|input|col|area|wbr)$/;

const fromHtml = compile({
  wordwrap: false,
  // Past a few hundred levels its recursion would overflow the stack.
  limits: { maxDepth: 100, maxInputLength: 8 * LIMITS.bodyBytes },
  selectors: [
    { selector: 'img', format: 'skip' },
    { selector: 'title', format: 'skip' },
    { selector: 'a', options: { hideLinkHrefIfSameAsText: true } },
    { selector: 'tr', format: 'block', options: { leadingLineBreaks: 1, trailingLineBreaks: 1 } },
    ...['td', 'th'].map((selector) => ({
      selector,
      format: 'inlineSurround',
      options: { prefix: '', suffix: ' ' },
    })),
    ...['h1', 'h2', 'h3', 'h4', 'h5', 'h6'].map((selector) => ({
      selector,
      options: { uppercase: false },
    })),
  ],
});

/** A message's body: the plain part, or else the HTML as text. */
export function mailText(plain = '', html = ''): string {
  const text = (plain.trim() || htmlText(html)).replace(/\r\n?/g, '\n').replaceAll('\0', '').trim();
  if (Buffer.byteLength(text) <= LIMITS.bodyBytes) return text;
  const { read } = new TextEncoder().encodeInto(
    text,
    new Uint8Array(LIMITS.bodyBytes - CUT.length),
  );
  return text.slice(0, read) + CUT;
}

/**
 * The converter is slow on deep nesting, and throws on some odd lists. Then the tags are simply
 * taken out.
 */
function htmlText(html: string): string {
  try {
    if (!isTooDeep(html)) return fromHtml(html);
  } catch {
    // Falls through to stripping the tags.
  }
  return fromHtml(
    html
      .replace(/<\/(?:p|div|tr|li|h\d)>|<br\b[^<>]*>/gi, '\0')
      .replace(/<[^<>]*>?/g, ' ')
      .replace(/\0+/g, '<br>'),
  );
}

function isTooDeep(html: string): boolean {
  const open = new Map<string, number>();
  let depth = 0;
  for (const [, closes, given = ''] of html.matchAll(/<(\/?)([a-z][^\s<>/]*)/gi)) {
    const tag = given.toLowerCase();
    const count = open.get(tag) ?? 0;
    const step = VOID_TAG.test(tag) ? 0 : closes ? -Math.min(count, 1) : 1;
    open.set(tag, count + step);
    depth += step;
    if (depth > DEEPEST) return true;
  }
  return false;
}
