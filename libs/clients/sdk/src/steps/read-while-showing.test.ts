import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { readWhileShowing } from './read-while-showing.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const NEVER_ABORTS = new AbortController().signal;

async function* dotEveryMs(count: number, onStop = () => undefined) {
  try {
    for (let i = 0; i < count; i++) {
      yield '.';
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
  } finally {
    onStop();
  }
}

test('the text is shown as it grows, at most ten times a second', async () => {
  const lengths = [];
  const reading = readWhileShowing(
    dotEveryMs(950),
    (text) => lengths.push(text.length),
    NEVER_ABORTS,
  );
  await vi.advanceTimersByTimeAsync(950);
  expect(await reading).toHaveLength(950);
  expect(lengths).toEqual([1, 100, 200, 300, 400, 500, 600, 700, 800, 900]);
  expect(vi.getTimerCount()).toBe(0);
});

test.each([
  ['an async iterable', (onStop) => dotEveryMs(1000, onStop)],
  ['a stream that is silent', (cancel) => new ReadableStream({ cancel })],
])('an abort stops %s, and nothing more is shown', async (_, open) => {
  const [controller, show, onStop] = [new AbortController(), vi.fn(), vi.fn()];
  const reading = readWhileShowing(open(onStop), show, controller.signal);
  await vi.advanceTimersByTimeAsync(50);
  show.mockClear();
  controller.abort(new Error('Interrupted.'));
  await expect(reading).rejects.toThrow('Interrupted.');
  await vi.advanceTimersByTimeAsync(200);
  expect([onStop.mock.calls.length, show.mock.calls.length, vi.getTimerCount()]).toEqual([1, 0, 0]);
});

test.each([
  [[{ delta: 'a' }], /is object, and not text/],
  [Promise.resolve([]), /await it first/],
])('what is not text in pieces is refused', async (chunks, message) => {
  await expect(readWhileShowing(chunks, vi.fn(), NEVER_ABORTS)).rejects.toThrow(message);
});
