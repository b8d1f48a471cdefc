import { ConversationInfo } from '@waggle/protocol';
import { afterEach, expect, test, vi } from 'vitest';
import { ContextCache } from './context-cache.ts';

afterEach(() => void vi.useRealTimers());
const contextOf = (length) => ({
  conversation: ConversationInfo.create(),
  history: [{ length }],
  messages: [],
});

test('the cache is shared by name, keeps to its bound, and steps aside in a crowd', () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  const [cache, replica, other] = ['bob', 'bob', 'ann'].map((name) => ContextCache.open(name));
  const ids = Array.from({ length: 100 }, (_, i) => `c${i}`);
  const cached = () => ids.filter((id) => replica.get(id)).length;
  const turnInEach = () => {
    for (const id of ids) cache.set(id, contextOf(1_000_000));
  };

  turnInEach();
  expect([cached(), other.get('c0')]).toEqual([4, undefined]);
  turnInEach();
  turnInEach();
  expect([cached(), !!cache.get('c0')]).toEqual([50, true]);

  for (let i = 0; i < 2000; i++) other.set(`d${i}`, contextOf(1));
  turnInEach();
  expect([cached(), cache.isSuspended]).toEqual([0, true]);
  vi.advanceTimersByTime(120_000);
  turnInEach();
  expect([cached(), cache.isSuspended]).toEqual([50, false]);
});
