import { hash } from 'node:crypto';

/** A repeatable sequence for each seed and name. */
export class Random {
  private draws = 0;

  constructor(private readonly seed: string) {}

  /** From 0 up to 1. */
  next(): number {
    return hash('sha256', `${this.seed} ${this.draws++}`, 'buffer').readUInt32BE() / 2 ** 32;
  }

  between(least: number, most: number): number {
    return Math.round(least + this.next() * (most - least));
  }

  pick<T>(items: readonly T[]): T {
    return items[Math.floor(this.next() * items.length)] as T;
  }

  /** Every item once in each round, in a new order each time. */
  *rounds<T>(items: readonly T[]): Generator<T, never> {
    for (;;) {
      const keyed = items.map((item) => ({ item, key: this.next() }));
      yield* keyed.sort((a, b) => a.key - b.key).map(({ item }) => item);
    }
  }
}
