import { WaggleError } from '../errors/waggle-error.ts';
import { checkLimit, LIMITS } from '../limits.ts';
import { isHandle } from './handle.ts';

const DIRECT_PREFIX = 'p2p/';

export function parseThreadName(text: string): string {
  const name = text.trim();
  if (name === '')
    throw new WaggleError('invalid_input', 'The thread name is blank. Give some text.');
  checkLimit('The thread name', name.length, LIMITS.threadLength, 'characters', 'Shorten it.');
  return name;
}

export function directThreadName(a: string, b: string): string {
  return a < b ? `${DIRECT_PREFIX}${a}__${b}` : `${DIRECT_PREFIX}${b}__${a}`;
}

/** Every pair of handles that the name could stand for: several, when a handle contains `__`. */
export function directPairs(name: string): [string, string][] {
  if (!name.startsWith(DIRECT_PREFIX)) return [];
  const rest = name.slice(DIRECT_PREFIX.length);
  const pairs: [string, string][] = [];
  for (let at = rest.indexOf('__'); at >= 0; at = rest.indexOf('__', at + 1)) {
    const pair: [string, string] = [rest.slice(0, at), rest.slice(at + 2)];
    if (pair.every(isHandle)) pairs.push(pair);
  }
  return pairs;
}
