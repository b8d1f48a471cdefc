import { parseDuration, WaggleError } from '@waggle/model';
import type { Command } from 'commander';
import { InvalidArgumentError } from 'commander';

/** The longest delay that Node's timers accept. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export function count(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number, 0 or more.');
}

export function duration(text: string): number {
  const ms = parseDuration(text);
  if (ms !== undefined && ms <= MAX_TIMER_MS) return ms;
  throw new InvalidArgumentError(
    'Give a duration with its unit, such as 500ms, 60s or 24h, up to 24d.',
  );
}

/**
 * Rejects an empty flag, so that an unset shell variable is not mistaken for leaving the flag out.
 */
export function requireValue(flag: string, value: string): string {
  if (value.trim() !== '') return value;
  throw new WaggleError('invalid_input', `${flag} is empty. Give it a value.`);
}

/** For a flag that may be repeated. */
export function each(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

/** For a flag that may be repeated, and takes items separated by commas. */
export function commaList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').filter((item) => item.trim() !== '')];
}

export function withListing(command: Command): Command {
  return command
    .option('--limit <count>', 'at most this many (default: 50)', count)
    .option('--open', 'only those that have not ended');
}

/** Parses a share, such as 0.6 or 60%. */
export function share(text: string): number {
  const value = text.endsWith('%') ? Number(text.slice(0, -1)) / 100 : Number(text);
  if (value > 0 && value <= 1) return value;
  throw new InvalidArgumentError('Give a share above 0 and at most 1, such as 0.6 or 60%.');
}

/** For a flag that may be repeated, and takes NAME=NUMBER separated by commas. */
export function weightList(
  text: string,
  earlier: Record<string, number> = {},
): Record<string, number> {
  const pairs = commaList(text).map((pair) => {
    const [, name, weight] = /^\s*([^=\s]+)\s*=\s*(\d*\.?\d+)\s*$/.exec(pair) ?? [];
    if (!name) throw new InvalidArgumentError('Give weights such as price_up=2,volume=0.5.');
    return [name, Number(weight)];
  });
  return { ...earlier, ...Object.fromEntries(pairs) };
}
