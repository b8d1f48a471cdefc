import { Expectation, Message, Turn } from '@waggle/protocol';
import { expect, test } from 'vitest';
import { ContextLoader } from './context-loader.ts';

test('answering thousands of questions leaves the cache on for other conversations', () => {
  const loader = new ContextLoader({ target: 'bus' }, { agentId: 'bob', ownerId: 'user' }, {});
  for (let i = 0; i < 3000; i++) {
    const messages = [Message.create({ expects: Expectation.ANSWER })];
    const context = { version: 1, conversation: { id: `${i}` } };
    expect(
      loader.receive(Turn.create({ conversationId: `${i}`, messages, context })),
    ).toBeDefined();
  }
  expect(loader.options.withoutCache).toBe(false);
});
