import { WaggleError } from '@waggle/model';
import { readIfPresent } from './private-file.ts';

/** WAGGLE_KEY holds a key, or `file:PATH`. */
export function keyFromVariable(variable: string): string {
  if (!variable.startsWith('file:')) return variable.trim();
  const key = readIfPresent(variable.slice('file:'.length));
  if (key) return key.trim();
  throw new WaggleError('unauthenticated', `WAGGLE_KEY is ${variable}, which is missing or empty.`);
}
