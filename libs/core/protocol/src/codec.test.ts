import { BinaryWriter } from '@bufbuild/protobuf/wire';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encode, LogPosition, Message } from './index.ts';

test("our writer gives the library's own bytes", () => {
  const whole = fc.oneof(fc.maxSafeNat(), fc.nat(), fc.constantFrom(2 ** 28, 2 ** 32 - 1, 2 ** 32));
  fc.assert(
    fc.property(whole, fc.oneof(whole, fc.maxSafeInteger()), (sequence, timeMs) => {
      const position = { sequence, timeMs };
      expect([...encode(LogPosition, position)]).toEqual([
        ...LogPosition.encode(position, new BinaryWriter()).finish(),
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

test('our reader gives back any text and any whole number', () => {
  const text = fc.oneof(
    fc.string({ unit: 'grapheme', maxLength: 40 }),
    fc.string({ maxLength: 3 }),
    fc.constantFrom('Aa', 'BB', 'é', 'Ã©', '\ufeffa'),
  );
  fc.assert(
    fc.property(fc.array(text), fc.oneof(fc.maxSafeInteger(), fc.nat()), (labels, createdMs) => {
      const message = Message.create({ labels, createdMs });
      expect(Message.decode(new Uint8Array(encode(Message, message)))).toEqual(message);
    }),
    { seed: 1, numRuns: 2000 },
  );
  expect(() =>
    Message.decode(encode(Message, Message.create({ id: 'abc' })).subarray(0, 4)),
  ).toThrow();
});
