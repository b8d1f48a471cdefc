import { messageOf, WaggleError } from '@waggle/model';

export function toJson(value: unknown, what: string): string {
  try {
    return JSON.stringify(value);
  } catch (error) {
    throw new WaggleError(
      'invalid_input',
      `${what} cannot be written as JSON (${messageOf(error)}).`,
    );
  }
}
