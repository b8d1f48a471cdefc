import { PAGE_BYTES } from '@waggle/model';

/** Well inside a call's timeout. */
const PAGE_MS = 300;

/** One answer's worth of room and time. The caller asks again for the rest. */
export class PageBudget {
  private bytes = 0;
  private readonly deadline = performance.now() + PAGE_MS;

  get isLate(): boolean {
    return performance.now() > this.deadline;
  }

  /** Makes room for an item if it can. The first always fits. */
  take(bytes: number): boolean {
    if (this.bytes > 0 && this.bytes + bytes > PAGE_BYTES) return false;
    this.bytes += bytes + 64;
    return true;
  }
}
