import type { Ownership } from './own-partitions.ts';

/** The same ownership, which lets go of what its partitions shared once they have all stopped. */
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
