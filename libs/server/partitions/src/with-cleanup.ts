import type { Ownership } from './own-partitions.ts';

/** Wraps an ownership so that `release` runs once all of its partitions have stopped. */
export function withCleanup(ownership: Ownership, release: () => Promise<void>): Ownership {
  return {
    whyNotAlive: () => ownership.whyNotAlive(),
    whyNotReady: () => ownership.whyNotReady(),
    async stop() {
      await ownership.stop();
      await release();
    },
  };
}
