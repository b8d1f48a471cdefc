import { expect, test, vi } from 'vitest';
import { GroupCommit } from './group-commit.ts';

function slowWriter() {
  const writes = [];
  const write = (items) =>
    new Promise((resolve, reject) => writes.push({ items, resolve, reject }));
  const commits = new GroupCommit({ write, maxBatchBytes: 3, maxQueuedBytes: 10 });
  const started = (count) => vi.waitUntil(() => writes[count - 1]);
  return { commits, writes, started };
}

test('what arrives during a write makes the next batches, in order and within the size', async () => {
  const { commits, writes, started } = slowWriter();
  const results = [commits.add('a', 1)];
  await started(1);
  results.push(commits.add('b', 1), commits.add('c', 2), commits.add('d', 5));
  for (let i = 1; i <= 3; i++) {
    const { items, resolve } = await started(i);
    resolve(items.map((item) => item.toUpperCase()));
  }
  expect(await Promise.all(results)).toEqual(['A', 'B', 'C', 'D']);
  expect(writes.map(({ items }) => items)).toEqual([['a'], ['b', 'c'], ['d']]);
});

test('nothing overtakes a failed write, and the next starts afresh', async () => {
  const { commits, started } = slowWriter();
  const first = commits.add('a', 1);
  const { reject } = await started(1);
  const behind = commits.add('b', 1);
  reject(new Error('down'));
  await expect(first).rejects.toThrow('down');
  await expect(behind).rejects.toThrow('down');
  void commits.add('c', 1);
  expect((await started(2)).items).toEqual(['c']);
});

test('a full queue refuses at once', async () => {
  const { commits } = slowWriter();
  void commits.add('a', 11);
  await expect(commits.add('b', 1)).rejects.toMatchObject({ code: 'overloaded' });
});
