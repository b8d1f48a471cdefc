import { formatSize } from '@waggle/model';

const EVERY_MS = 3000;

/**
 * Reports a long command's progress on standard error, every few seconds. A short command prints
 * nothing.
 */
export class Progress {
  private doing = '';
  private bytes = 0;
  private totalBytes = 0;
  private readonly timer: NodeJS.Timeout | undefined;

  /** With `json`, standard error is kept for the error alone. */
  constructor({ json }: { json?: boolean }) {
    if (!json) this.timer = setInterval(() => this.print(), EVERY_MS).unref();
  }

  /** Sets what is reported. A `totalBytes` of 0 means that the total is unknown. */
  update(doing: string, bytes = this.bytes, totalBytes = this.totalBytes): void {
    this.doing = doing;
    this.bytes = bytes;
    this.totalBytes = totalBytes;
  }

  /** Passes bytes through, and counts them. */
  async *count(
    doing: string,
    source: AsyncIterable<Buffer>,
    totalBytes = 0,
  ): AsyncGenerator<Buffer> {
    this.update(doing, 0, totalBytes);
    for await (const piece of source) {
      this.bytes += piece.length;
      yield piece;
    }
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private print(): void {
    const { doing, bytes, totalBytes } = this;
    const share =
      totalBytes > 0
        ? ` of ${formatSize(totalBytes)} (${Math.floor((100 * bytes) / totalBytes)}%)`
        : '';
    const amount = bytes > 0 ? `: ${formatSize(bytes)}${share}` : '…';
    if (doing) process.stderr.write(`${doing}${amount}\n`);
  }
}
