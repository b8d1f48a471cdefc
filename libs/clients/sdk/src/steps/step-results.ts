import { StepKind, type StepResult } from '@waggle/protocol';

/**
 * The results that a turn's steps are known to have. They come by three ways, in any order and perhaps
 * twice: from a read of all of them, as events, and as answers to saves. A result may be given to the
 * handler only once all with lower numbers are known, so that every run sees them in one order.
 */
export class StepResults {
  /** Every result up to this number is known. */
  known = 0;
  private highest = 0;
  private readonly numbers = new Set<number>();
  private readonly byName = new Map<string, StepResult>();
  /** The parts so far of values that were saved in several. */
  private readonly parts = new Map<string, Uint8Array[]>();

  /** Whether a result is known to exist that has not come. */
  get hasGap(): boolean {
    return this.known < this.highest;
  }

  get names(): Iterable<string> {
    return this.byName.keys();
  }

  named(name: string): StepResult | undefined {
    return this.byName.get(name);
  }

  /** Notes that a result has this number. */
  expect(number: number): void {
    this.highest = Math.max(this.highest, number);
  }

  add(result: StepResult): void {
    const { name, number, kind } = result;
    if (number <= this.known && number > 0) return;
    const whole = kind === StepKind.RUN ? this.join(result) : result;
    if (number === 0) return;
    if (!this.byName.has(name)) this.byName.set(name, whole);
    this.expect(number);
    this.numbers.add(number);
    while (this.numbers.delete(this.known + 1)) this.known++;
  }

  /** A part that was saved twice has an offset that has been passed. */
  private join(part: StepResult): StepResult {
    const { name, offset, value, number } = part;
    const parts = offset === 0 ? [] : (this.parts.get(name) ?? []);
    if (offset === parts.reduce((sum, { length }) => sum + length, 0)) parts.push(value);
    if (number === 0) this.parts.set(name, parts);
    else this.parts.delete(name);
    return number > 0 && offset > 0 ? { ...part, value: Buffer.concat(parts) } : part;
  }
}
