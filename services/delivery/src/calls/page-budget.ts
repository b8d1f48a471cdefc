import { PAGE_BYTES } from '@waggle/model';

/** How long a page may take to fill, which is well inside a call's timeout. */
const PAGE_MS = 300;

/** Limits the size of one answer, and the time spent on it. The caller asks again for the rest. */
export class PageBudget {
  private bytes = 0;
  private readonly deadline = performance.now() + PAGE_MS;

  get isLate(): boolean {
    return performance.now() > this.deadline;
  }

  hasRoomFor(bytes: number): boolean {
    return this.bytes + bytes <= PAGE_BYTES;
  }

  /** Counts an item against the budget, and returns whether it fits. The first always does. */
  take(bytes: number): boolean {
    if (this.bytes > 0 && !this.hasRoomFor(bytes)) return false;
    this.bytes += bytes + 64;
    return true;
  }
}
