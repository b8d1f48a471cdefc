import { randomUUID } from 'node:crypto';

/** JSON text that is printed as it stands. `JSON.rawJSON` needs Node 21, and takes no objects. */
export class RawJson {
  constructor(readonly text: string) {}
}

/** Controls that JSON.stringify leaves raw, and that a terminal may act on. */
const UNSAFE = /[\u007f-\u009f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

/** One line of JSON that is safe on a terminal. */
export function toJson(value: unknown): string {
  const marker = randomUUID();
  const raw: string[] = [];
  const text = JSON.stringify(value, (_, item) => {
    if (!(item instanceof RawJson)) return item;
    // In valid JSON these can only be white space between tokens.
    raw.push(item.text.replace(/[\t\n\r]+/g, ''));
    return marker;
  });
  const escaped = (character: string): string =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `${text.replaceAll(`"${marker}"`, () => raw.shift() ?? '').replace(UNSAFE, escaped)}\n`;
}
