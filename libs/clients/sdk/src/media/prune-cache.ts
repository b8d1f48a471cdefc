import { readdir, rm, rmdir, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';

const CACHE_BYTES = 1024 ** 3;
/** Each file counts as at least this large, so that the size limit also bounds their number. */
const MIN_FILE_BYTES = 64 * 1024;

/** How much this process may still download into a cache before it looks at the cache again. */
const bytesUntilCheck = new Map<string, number>();

/** Removes the oldest files once the cache is over its size, to make room for one more. */
export async function pruneCache(
  cache: string,
  incomingBytes: number,
  limit = CACHE_BYTES,
): Promise<void> {
  const incoming = Math.max(incomingBytes, MIN_FILE_BYTES);
  bytesUntilCheck.set(cache, (bytesUntilCheck.get(cache) ?? 0) - incoming);
  if ((bytesUntilCheck.get(cache) ?? 0) >= 0) return;

  const files: { path: string; size: number; timeMs: number }[] = [];
  for (const name of await readdir(cache, { recursive: true }).catch(() => [])) {
    const found = await stat(join(cache, name)).catch(() => undefined);
    if (found?.isFile())
      files.push({
        path: join(cache, name),
        size: Math.max(found.size, MIN_FILE_BYTES),
        timeMs: found.mtimeMs,
      });
  }
  let total = files.reduce((sum, { size }) => sum + size, incoming);
  for (const { path, size } of files.sort((a, b) => a.timeMs - b.timeMs)) {
    if (total <= 0.9 * limit) break;
    await rm(path, { force: true });
    await rmdir(dirname(path)).catch(() => undefined);
    total -= size;
  }
  bytesUntilCheck.set(cache, 0.1 * limit);
}
