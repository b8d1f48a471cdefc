/** Splits items, in order, into groups of at most `limit` bytes. A larger item goes alone. */
export function pack<T>(items: Iterable<T>, sizeOf: (item: T) => number, limit: number): T[][] {
  const groups: T[][] = [];
  let group: T[] = [];
  let total = Number.POSITIVE_INFINITY;
  for (const item of items) {
    const size = sizeOf(item);
    if (total + size > limit) {
      group = [];
      groups.push(group);
      total = 0;
    }
    group.push(item);
    total += size;
  }
  return groups;
}
