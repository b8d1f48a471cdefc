import { LRUCache } from 'lru-cache';
import { logSince, versionOf } from './session-log.ts';

/** A session that is forgotten here is only sent whole again. */
const MAX_REMEMBERED = 100_000;

/** Remembers how much of each session this gateway has sent to each client's cache. */
export class SentSessions {
  private readonly versions = new LRUCache<string, string>({
    maxSize: MAX_REMEMBERED,
    sizeCalculation: () => 1,
  });

  /** Returns an encoded SessionLog of what that cache lacks, and from then on counts it as sent. */
  next(cacheId: string, conversation: string, log: Uint8Array | undefined): Uint8Array {
    const key = conversation + cacheId;
    const lacking = logSince(log, this.versions.get(key));
    this.versions.set(key, versionOf(log));
    return lacking;
  }
}
