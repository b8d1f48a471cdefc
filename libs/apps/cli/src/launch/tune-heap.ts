import { setFlagsFromString } from 'node:v8';

/** For a process that serves. Nearly all that it allocates lives for one commit, and then dies. */
export function tuneHeap(): void {
  // With Node's 8 KiB, every few messages would need a new ArrayBuffer, which is slow to make and to collect.
  Buffer.poolSize = 128 * 1024;
  // V8 takes messages that wait for the disk to be long-lived, and makes all later ones in the old generation.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // Buffers count towards the limit, so a small heap is otherwise marked in full about once a second.
  setFlagsFromString('--heap-growing-percent=200');
}
