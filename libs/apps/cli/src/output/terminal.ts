import { isatty } from 'node:tty';
import { stripVTControlCharacters, styleText } from 'node:util';
import { formatDuration } from '@waggle/model';

/** Control characters, line separators, and the marks that reorder text. */
const CONTROLS = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

function visible(character: string): string {
  if (character === '\n') return '\\n';
  const code = character.charCodeAt(0).toString(16);
  return code.length <= 2 ? `\\x${code.padStart(2, '0')}` : `\\u${code.padStart(4, '0')}`;
}

/** Makes untrusted text safe to print on one line, by escaping every control character. */
export function safeLine(text: string): string {
  return text.replace(CONTROLS, visible);
}

/** As `safeLine`, but line breaks and tabs stay. */
export function safeText(text: string): string {
  return text
    .replaceAll('\r\n', '\n')
    .replace(CONTROLS, (c) => (c === '\n' || c === '\t' ? c : visible(c)));
}

type Style = 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'cyan';

export function paint(style: Style, text: string): string {
  const { NO_COLOR, TERM } = process.env;
  return isatty(1) && !NO_COLOR && TERM !== 'dumb' ? styleText(style, text) : text;
}

export function ago(timeMs: number): string {
  const elapsed = Date.now() - timeMs;
  return elapsed < 1000 ? 'just now' : `${formatDuration(elapsed)} ago`;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Lines up columns. Untrusted cells must already have passed through `safeLine`. */
export function table(rows: string[][], heading?: string[]): string {
  const all = heading ? [heading.map((cell) => paint('dim', cell)), ...rows] : rows;
  const widthOf = (cell: string): number => stripVTControlCharacters(cell).length;
  const widths: number[] = [];
  for (const row of all) {
    for (const [i, cell] of row.entries()) widths[i] = Math.max(widths[i] ?? 0, widthOf(cell));
  }
  const pad = (cell: string, i: number): string =>
    cell + ' '.repeat((widths[i] ?? 0) - widthOf(cell));
  return all.map((row) => row.map(pad).join('  ').trimEnd()).join('\n');
}

/** Prints a line on standard error, for a problem that does not end the command. */
export function warn(text: string): void {
  process.stderr.write(`waggle: ${safeLine(text)}\n`);
}
