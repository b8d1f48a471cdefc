import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encode, LogPosition, Message } from './index.ts';

test("our writer gives the library's own bytes", () => {
  const whole = fc.oneof(fc.maxSafeNat(), fc.nat(), fc.constantFrom(2 ** 28, 2 ** 32 - 1, 2 ** 32));
  fc.assert(
    fc.property(whole, fc.oneof(whole, fc.maxSafeInteger()), (sequence, timeMs) => {
      const position = { sequence, timeMs };
      expect([...encode(LogPosition, position)]).toEqual([
        ...LogPosition.encode(position).finish(),
      ]);
    }),
    { seed: 1, numRuns: 2000 },
  );
});

test('an encode is not spoiled by the one before it, whether that was large or failed', () => {
  const large = Message.create({ body: 'é'.repeat(600_000) });
  const small = Message.create({ id: 'a', body: 'b' });
  const first = encode(Message, large);
  expect(() => encode(Message, { ...small, createdMs: 0.5 })).toThrow();
  expect(Message.decode(encode(Message, small))).toEqual(small);
  expect(Message.decode(first)).toEqual(large);
});
