/**
 * Reduces a text to its letters, each with the kind of break before it. Spaces are not letters, so
 * "i g n o r e" and "ig-nore" spell the same word, and the breaks say where a word may start or end.
 */
import { endianness } from 'node:os';
import { INVISIBLE, plainForm } from './look-alikes.ts';

export const Break = { none: 0, word: 1, clause: 2, sentence: 3 } as const;

/** Letters a to z are 1 to 26. Any other is its own code unit. */
export const ALPHABET = 32;
const AT_SIGN = 27;
const DIGIT = 28;
const FIRST_IDEOGRAPH = 0x2e80;
/** No real word is this long, so inside such a run a word may start at any letter. */
const RUN_TOGETHER = 20;
/** The length of twelve bytes in base 64. A shorter run cannot hide an instruction. */
const LONG_RUN = 16;

/** Maps an ASCII character to its letter code, or to its kind of break, negated. */
const ASCII = new Int8Array(128).fill(-Break.word);
const SUBSTITUTES: Record<string, string> = { a: '4@', e: '3', i: '1lL', o: '0', s: '5$', t: '7' };
for (let letter = 1; letter <= 26; letter++) ASCII[64 + letter] = ASCII[96 + letter] = letter;
for (const digit of '2689') ASCII[digit.charCodeAt(0)] = DIGIT;
for (const mark of ',:;"()[]{}<>\n\r') ASCII[mark.charCodeAt(0)] = -Break.clause;
for (const mark of '.!?') ASCII[mark.charCodeAt(0)] = -Break.sentence;
for (const [letter, others] of Object.entries(SUBSTITUTES)) {
  for (const other of others) ASCII[other.charCodeAt(0)] = letter.charCodeAt(0) - 96;
}

const DOMAIN = /[\w-]{1,63}\.[a-z]|$/iy;

/** Whether this `@` is part of a mail address, and not a substitute for the letter a. */
function isMailSign(text: string, at: number): boolean {
  DOMAIN.lastIndex = at + 1;
  return DOMAIN.test(text);
}

const IS_BIG_ENDIAN = endianness() === 'BE';
const MAX_FOLDS = 30_000;
const folds = new Map<number, number[]>();

function fold(point: number): number[] {
  let codes = folds.get(point);
  if (codes) return codes;
  const character = String.fromCodePoint(point);
  if (character.replace(INVISIBLE, '') === '') codes = [-Break.word];
  else if ('。！？'.includes(character)) codes = [-Break.sentence];
  else {
    codes = [...plainForm(character)].slice(0, 2).map((one) => {
      const code = one.charCodeAt(0);
      return code < 128 ? (ASCII[code] ?? 0) : /\p{L}/u.test(one) ? code : -Break.word;
    });
  }
  if (folds.size >= MAX_FOLDS) folds.clear();
  folds.set(point, codes);
  return codes;
}

/** A text's letters. The buffers are reused from text to text, so only the first `length` count. */
export class Letters {
  codes = new Uint16Array(0);
  /** The kind of break before each letter, and after the last. */
  breaks = new Uint8Array(0);
  length = 0;
  /** The stretches with no space that are long enough to conceal something. */
  longRuns: string[] = [];
  isAscii = true;
  private units = new Uint16Array(0);
  private bytes = Buffer.alloc(0);

  read(text: string): this {
    if (this.codes.length <= 2 * text.length) {
      this.codes = new Uint16Array(2 * text.length + 1024);
      this.breaks = new Uint8Array(this.codes.length);
      this.units = new Uint16Array(this.codes.length / 2);
      this.bytes = Buffer.from(this.units.buffer);
    }
    const { codes, breaks, units } = this;
    // The text is copied into a typed array, because `charCodeAt` becomes several times slower once
    // V8 has seen it used on every kind of string.
    this.bytes.write(text, 'utf16le');
    if (IS_BIG_ENDIAN) this.bytes.swap16();
    const end = text.length;
    let length = 0;
    let pending: number = Break.sentence;
    let lastSpace = -1;
    const longRuns: string[] = [];
    let previous = 0;
    this.isAscii = true;
    for (let at = 0; at < end; at++) {
      const unit = units[at] as number;
      if (unit >= 128) {
        const point = text.codePointAt(at) ?? 0;
        if (point > 0xffff) at++;
        this.isAscii = false;
        for (const code of fold(point)) {
          if (code < 0) pending = Math.max(pending, -code);
          else {
            const alone = code >= FIRST_IDEOGRAPH ? Break.word : Break.none;
            breaks[length] = Math.max(pending, alone);
            codes[length++] = code;
            pending = alone;
          }
        }
      } else {
        let code = ASCII[unit] as number;
        if (code > 0) {
          if (unit === 64 && isMailSign(text, at)) code = AT_SIGN;
          const startsCamelCaseWord = unit <= 90 && previous >= 97;
          breaks[length] =
            pending || (startsCamelCaseWord || code === AT_SIGN ? Break.word : Break.none);
          codes[length++] = code;
          pending = code === AT_SIGN ? Break.word : Break.none;
        } else {
          if (unit <= 32) {
            if (at - lastSpace > LONG_RUN) longRuns.push(text.slice(lastSpace + 1, at + 1));
            lastSpace = at;
          }
          // A full stop inside a name or an address ends nothing.
          if (code === -Break.sentence && text.charCodeAt(at + 1) > 32) code = -Break.word;
          if (-code > pending) pending = -code;
        }
      }
      previous = unit;
    }
    breaks[length] = Break.sentence;
    this.length = length;
    if (text.length - lastSpace > LONG_RUN) longRuns.push(text.slice(lastSpace + 1));
    this.longRuns = longRuns;
    if (longRuns.length > 0) this.splitLongWords();
    return this;
  }

  private splitLongWords(): void {
    const { breaks } = this;
    for (let start = 0, at = 1; at <= this.length; at++) {
      if (breaks[at] === Break.none) continue;
      if (at - start >= RUN_TOGETHER) breaks.fill(Break.word, start + 1, at);
      start = at;
    }
  }
}

export function isIdeograph(code: number): boolean {
  return code >= FIRST_IDEOGRAPH;
}
