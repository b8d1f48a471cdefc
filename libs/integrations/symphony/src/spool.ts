/**
 * Keeps events that the bus has not yet accepted, one in each file. A file's name is the event's
 * idempotency key, so hooks that run at the same time can both send it safely.
 */
import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { readIfPresent, writePrivate } from '@waggle/home';
import { WaggleError } from '@waggle/model';

const MOST_SPOOLED = 10_000;

export class Spool {
  constructor(readonly folder: string) {}

  /** Keys sort in the order in which they were made. */
  static newKey(): string {
    return `${String(Date.now()).padStart(15, '0')}-${randomUUID()}`;
  }

  keys(): string[] {
    const names = existsSync(this.folder) ? readdirSync(this.folder) : [];
    return names.flatMap((name) => /^([\da-f-]+)\.json$/.exec(name)?.[1] ?? []).sort();
  }

  add(key: string, envelopeJson: string): void {
    if (this.keys().length >= MOST_SPOOLED)
      throw new WaggleError('over_limit', `${this.folder} already holds ${MOST_SPOOLED} events.`);
    writePrivate(this.path(key), envelopeJson);
  }

  /** Undefined if another run has sent it meanwhile. */
  read(key: string): string | undefined {
    return readIfPresent(this.path(key));
  }

  remove(key: string): void {
    rmSync(this.path(key), { force: true });
  }

  private path(key: string): string {
    return join(this.folder, `${key}.json`);
  }
}
