import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { HandlerSlots } from './handler-slots.ts';

beforeEach(() => void vi.useFakeTimers({ toFake: ['performance'] }));
afterEach(() => void vi.useRealTimers());

function finish(slots, count) {
  for (let i = 0; i < count; i++) {
    slots.enter();
    slots.leave();
  }
}

test('only handlers that get through turns quickly fetch ahead, and not for long', () => {
  const slots = new HandlerSlots(10);
  finish(slots, 10);
  expect(slots.prefetch()).toBe(0);
  finish(slots, 30);
  expect(slots.prefetch()).toBe(40);
  finish(slots, 1000);
  expect(slots.prefetch()).toBe(128);
  vi.advanceTimersByTime(50);
  expect(slots.prefetch()).toBe(0);
});

test('a turn waits for a slot in order, and is turned away after 100 ms', async () => {
  const slots = new HandlerSlots(1);
  const entries = [slots.enter(), slots.enter(), slots.enter()];
  expect(slots.free).toBe(-2);
  slots.leave();
  vi.advanceTimersByTime(101);
  slots.turnAwayStale(performance.now());
  expect(await Promise.all(entries)).toEqual([true, true, false]);
  expect(slots.free).toBe(0);
});
