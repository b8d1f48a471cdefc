import { expect, test } from 'vitest';
import { S2Decoder } from './s2-decoder.ts';

const frame = (type, ...body) => Buffer.from([type, body.length + 4, 0, 0, 0, 0, 0, 0, ...body]);
const IDENTIFIER = Buffer.from('\xff\x06\0\0S2sTwO', 'latin1');
const AB = [1 << 2, 97, 98];

function decode(...frames) {
  const decoder = new S2Decoder();
  const bytes = [...Buffer.concat([IDENTIFIER, ...frames])];
  const text = bytes.flatMap((byte) => [...decoder.push(Buffer.of(byte))]).join('');
  return { text, isComplete: decoder.isComplete };
}

test.each([
  ['a plain frame', frame(1, 104, 105), 'hi'],
  ['a long literal', frame(0, 61, 60 << 2, 60, ...Buffer.alloc(61, 'x')), 'x'.repeat(61)],
  ['a copy that overlaps itself', frame(0, 8, ...AB, 1 | (2 << 2), 2), 'abababab'],
  ['a copy with a two-byte offset', frame(0, 5, ...AB, 2 | (2 << 2), 2, 0), 'ababa'],
  ['a copy with a four-byte offset', frame(0, 3, ...AB, 3, 2, 0, 0, 0), 'aba'],
  ['a short repeat', frame(0, 10, ...AB, 1, 2, 1, 0), 'ab'.repeat(5)],
  [
    'a repeat with a one-byte length',
    frame(0, 16, ...AB, 1, 2, 1 | (5 << 2), 0, 2),
    'ab'.repeat(8),
  ],
  [
    'a repeat with a two-byte length',
    frame(0, 0x8a, 2, ...AB, 1, 2, 1 | (6 << 2), 0, 0, 0),
    'ab'.repeat(133),
  ],
  [
    'a repeat with a three-byte length',
    frame(0, 0x8a, 0x80, 4, ...AB, 1, 2, 1 | (7 << 2), 0, 0, 0, 0),
    'ab'.repeat(32_773),
  ],
])('it decodes %s, a byte at a time', (_, input, text) => {
  expect(decode(input)).toEqual({ text, isComplete: true });
});

test('it refuses a block that is wrong, and notices one that is cut short', () => {
  expect(() => decode(frame(0, 8, ...AB, 1, 3))).toThrow('damaged');
  expect(() => decode(frame(0, 9, ...AB))).toThrow('damaged');
  expect(() => decode(frame(2))).toThrow('unknown');
  expect(decode(frame(1, 104, 105).subarray(0, -1)).isComplete).toBe(false);
});
