import { write } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { errno, messageOf, WaggleError } from '@waggle/model';
import { toJson } from './json.ts';

const writeTo = promisify(write);

/**
 * Writes to standard output, and resolves once the operating system has accepted the text. Unlike
 * `process.stdout`, it does not block timers while a slow reader holds the pipe, so leases still
 * renew.
 */
export async function print(text: string | Buffer): Promise<void> {
  for (let rest = typeof text === 'string' ? Buffer.from(text) : text; rest.length > 0; ) {
    try {
      rest = rest.subarray((await writeTo(1, rest)).bytesWritten);
    } catch (error) {
      if (errno(error) !== 'EAGAIN') {
        throw new WaggleError(
          'failed_precondition',
          `Cannot write the output (${messageOf(error)}).`,
        );
      }
      await sleep(2);
    }
  }
}

/** Prints a result in whichever form was asked for. */
export function report(
  { json }: { json?: boolean },
  value: unknown,
  text: () => string,
): Promise<void> {
  return print(json ? toJson(value) : `${text()}\n`);
}

export interface ListStyle<T> {
  json(item: T): unknown;
  text(item: T): string;
  /** Printed in place of an empty list's text. */
  empty: string;
}

/** Prints a list as its pages arrive, so that its length costs no memory. */
export async function reportList<Page, T>(
  { json }: { json?: boolean },
  pages: AsyncIterable<Page>,
  itemsOf: (page: Page) => T[],
  style: ListStyle<T>,
): Promise<void> {
  let count = 0;
  for await (const page of pages) {
    const parts = itemsOf(page).map((item) => {
      const first = count++ === 0;
      if (json) return (first ? '[' : ',') + toJson(style.json(item)).trimEnd();
      return `${first ? '' : '\n'}${style.text(item)}\n`;
    });
    await print(parts.join(''));
  }
  if (json) await print(count === 0 ? '[]\n' : ']\n');
  else if (count === 0) await print(`${style.empty}\n`);
}

export async function collect<Page, T>(
  pages: AsyncIterable<Page>,
  itemsOf: (page: Page) => T[],
): Promise<T[]> {
  const items: T[] = [];
  for await (const page of pages) items.push(...itemsOf(page));
  return items;
}
