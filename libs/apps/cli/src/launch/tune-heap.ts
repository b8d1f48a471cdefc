import { setFlagsFromString } from 'node:v8';

/** Tunes memory for a server process, where nearly every allocation lives for one commit. */
export function tuneHeap(): void {
  // With Node's 8 KiB, every few messages would need a new ArrayBuffer, which is slow to make and to collect.
  Buffer.poolSize = 128 * 1024;
  // V8 would treat messages that wait for the disk as long-lived, and allocate all later ones in
  // the old generation.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // Buffers count towards the heap's limit, so a small heap would otherwise get a full collection
  // about once a second.
  setFlagsFromString('--heap-growing-percent=200');
}
