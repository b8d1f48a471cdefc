import { quote, WaggleError } from '../errors/waggle-error.ts';
import { parseHandle } from './handle.ts';

/** An identity names someone on a channel: a kind of address, a colon, and the address. */
const IDENTITY = /^[a-z][a-z0-9_-]{0,63}:[^\s\p{C}]{1,320}$/u;

export function isIdentity(text: string): boolean {
  return IDENTITY.test(text);
}

/** Parses a handle or an identity. Only a mail address ignores case: a Signal group's id does not. */
export function parsePeer(typed: string): string {
  const text = typed.trim();
  if (!text.includes(':')) return parseHandle(text);
  const identity = /^email:/i.test(text) ? text.toLowerCase() : text;
  if (isIdentity(identity)) return identity;
  throw new WaggleError(
    'invalid_input',
    `${quote(typed)} is not an identity. Write it like email:ann@example.com.`,
  );
}
