/** In UTF-16 units, with the end exclusive. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** Takes time linear in the text. Its spans may overlap, and come in any order. */
export type Detector = (text: string) => Iterable<Span>;

/** Each match, cut to the length that `keep` gives. 0 drops it. */
export function* spansOf(
  text: string,
  pattern: RegExp,
  keep: (found: string, start: number) => number = (found) => found.length,
): Generator<Span> {
  for (const { 0: found, index: start } of text.matchAll(pattern)) {
    const length = keep(found, start);
    if (length > 0) yield { start, end: start + length };
  }
}

export function digitsOf(text: string): string {
  return text.replace(/\D/g, '');
}

/** The words that lead up to a place. */
export function before(text: string, start: number, length = 40): string {
  return text.slice(Math.max(0, start - length), start);
}

/** Round a number: it is no part of a word, a hash, a UUID, a version or a decimal. */
export const OPENS = String.raw`(?<![\w+])(?<![\da-fA-F]-)(?<!\d\.)`;
export const CLOSES = String.raw`(?!\w|\.\d|-[\da-fA-F]{4})`;
