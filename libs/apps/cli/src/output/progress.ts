import { formatSize } from '@waggle/model';

const EVERY_MS = 3000;

/** Says on standard error, every few seconds, how far a long command has got. A short one says nothing. */
export class Progress {
  private doing = '';
  private bytes = 0;
  private totalBytes = 0;
  private readonly timer: NodeJS.Timeout | undefined;

  /** With `json`, standard error is kept for the error alone. */
  constructor({ json }: { json?: boolean }) {
    if (!json) this.timer = setInterval(() => this.print(), EVERY_MS).unref();
  }

  /** A total of 0 is unknown. */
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
