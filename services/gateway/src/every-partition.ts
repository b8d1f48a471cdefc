import type { Dependencies } from './dependencies.ts';

/** Asks all partitions at once, and returns their answers in partition order. */
export function everyPartition<T>(
  { bus }: Pick<Dependencies, 'bus'>,
  ask: (partition: number) => Promise<T>,
): Promise<T[]> {
  return Promise.all(Array.from({ length: bus.partitions }, (_, partition) => ask(partition)));
}
