/** In UTF-16 units, with the end exclusive. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/**
 * Finds one type of data, in time linear in the text. Its spans may overlap, and come in any order.
 */
export type Detector = (text: string) => Iterable<Span>;

/**
 * Yields each match, cut to the length that `keep` returns. A length of 0 drops the match, and with
 * `overlapping` another may then start inside it.
 */
export function* spansOf(
  text: string,
  pattern: RegExp,
  keep: (found: string, start: number) => number = (found) => found.length,
  overlapping = false,
): Generator<Span> {
  const search = new RegExp(pattern);
  for (let match = search.exec(text); match; match = search.exec(text)) {
    const { 0: found, index: start } = match;
    const length = keep(found, start);
    if (length > 0) yield { start, end: start + length };
    else if (overlapping) search.lastIndex = start + 1;
  }
}

export function digitsOf(text: string): string {
  return text.replace(/\D/g, '');
}

/** Returns up to `length` characters before `start`. */
export function before(text: string, start: number, length = 40): string {
  return text.slice(Math.max(0, start - length), start);
}

/**
 * Boundaries for a number's pattern, so that it is not part of a word, a hash, a UUID, a version or
 * a decimal.
 */
export const OPENS = String.raw`(?<![A-Za-z\d+])(?<![\da-fA-F]-)(?<!\d\.)`;
export const CLOSES = String.raw`(?![A-Za-z\d]|\.\d|-[\da-fA-F]{4})`;
