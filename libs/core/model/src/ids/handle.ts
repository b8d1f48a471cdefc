import { quote, WaggleError } from '../errors/waggle-error.ts';
import { LIMITS } from '../limits.ts';

/** The first owner, who runs the bus. */
export const OPERATOR = 'user';
/** The bus's own handle, which sends its notices. Nobody else can have this handle. */
export const BUS_HANDLE = 'waggle';

const HANDLE = /^[a-z0-9][a-z0-9_-]*$/;

export function isHandle(text: string): boolean {
  return text.length <= LIMITS.handleLength && HANDLE.test(text);
}

/** Folds typed capitals. */
export function parseHandle(text: string): string {
  if (isHandle(text)) return text;
  // Only ASCII folds: toLowerCase alone would turn the Kelvin sign into a k.
  const handle = text.trim().replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  if (isHandle(handle)) return handle;
  throw new WaggleError(
    'invalid_input',
    `${quote(text)} is not a handle. Use up to ${LIMITS.handleLength} letters, digits, - and _, ` +
      'starting with a letter or a digit.',
  );
}

/**
 * Stored data names a principal by its id: `bob`, then `bob~2` once that handle is given out again.
 * So the second bob inherits nothing from the first.
 */
export function nextPrincipalId(previous: string): string {
  const [handle, generation = '1'] = previous.split('~');
  return `${handle}~${Number(generation) + 1}`;
}

export function handleOf(principalId: string): string {
  const mark = principalId.indexOf('~');
  return mark < 0 ? principalId : principalId.slice(0, mark);
}

export function isPrincipalId(text: string): boolean {
  return /^[a-z0-9][a-z0-9_-]{0,63}(~\d{1,9})?$/.test(text);
}
