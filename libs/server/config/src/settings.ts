/** The kinds of value in the files that users write. Each one's error completes "KEY must be …". */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { didYouMean, formatDuration, isHandle, parseDuration, quote } from '@waggle/model';
import { z } from 'zod';

export type Setting<T> = z.ZodType<T, unknown>;

export const SECOND = 1000;
export const HOUR = 3600 * SECOND;
export const DAY = 24 * HOUR;

/** YAML gives numbers and the environment gives text, so every value is read as text. */
export function setting<T>(expected: string, parse: (text: string) => T | undefined): Setting<T> {
  return z.unknown().transform((input, context) => {
    const isScalar = input !== undefined && typeof input !== 'object';
    const value = isScalar ? parse(String(input).trim()) : undefined;
    if (value !== undefined) return value;
    context.addIssue({ code: 'custom', message: expected });
    return z.NEVER;
  });
}

export function within(value: number | undefined, least: number, most: number): number | undefined {
  return value !== undefined && value >= least && value <= most ? value : undefined;
}

export function integer(least: number, most: number): Setting<number> {
  return setting(`a whole number from ${least} to ${most}`, (text) =>
    within(/^\d+$/.test(text) ? Number(text) : undefined, least, most),
  );
}

export function duration(least: number, most: number): Setting<number> {
  const range = `from ${formatDuration(least)} to ${formatDuration(most)}`;
  return setting(`a duration with its unit, ${range}`, (text) =>
    within(parseDuration(text), least, most),
  );
}

export function oneOf<const T extends string>(...values: T[]): Setting<T> {
  return setting(`one of ${values.join(', ')}`, (text) => values.find((value) => value === text));
}

export function matching(expected: string, pattern: RegExp): Setting<string> {
  return setting(expected, (text) => (pattern.test(text) ? text : undefined));
}

/** A list, which may be written without brackets when it has one item. */
export function listOf<T>(item: Setting<T>, most: number): Setting<T[]> {
  return z.preprocess(
    (input) => [input].flat(),
    z.array(item).max(most, `a list of up to ${most}`),
  );
}

/** Keys and their values. The error for an unknown key is a whole sentence. */
export function section<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<Shape, z.core.$strict> {
  const known = Object.keys(shape);
  return z.strictObject(shape, {
    error(issue) {
      if (issue.code !== 'unrecognized_keys') return `\`key: value\` lines, of ${known.join(', ')}`;
      const [key = ''] = issue.keys;
      return `${quote(key)} is not a key here. ${didYouMean(key, known) || `Use ${known.join(', ')}.`}`;
    },
  }) as z.ZodObject<Shape, z.core.$strict>;
}

export const text: Setting<string> = setting('some text', (value) => value || undefined);
export const flag: Setting<boolean> = oneOf('true', 'false').transform((value) => value === 'true');
export const handle: Setting<string> = setting('a handle', (value) =>
  [value.toLowerCase()].find(isHandle),
);

/** A PEM file's path. The file is read at once, so that a mistake is named by its key. */
function pem(kind: string, check: (text: string) => unknown): Setting<string> {
  return setting(`the path of a readable PEM ${kind}`, (path) => {
    try {
      const contents = readFileSync(path, 'utf8');
      check(contents);
      return contents;
    } catch {
      return undefined;
    }
  });
}

export const certificate = pem(
  'certificate',
  (contents) => new X509Certificate(contents),
).optional();
export const privateKey = pem('private key', createPrivateKey).optional();
