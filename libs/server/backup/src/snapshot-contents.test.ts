import { expect, test } from 'vitest';
import { SnapshotContents } from './snapshot-contents.ts';

function file(name, bytes) {
  const header = Buffer.alloc(512);
  header.write(name);
  header.write(bytes.length.toString(8), 124);
  header.write('0', 156);
  return Buffer.concat([header, bytes, Buffer.alloc(-bytes.length & 511)]);
}

function block(...sequences) {
  const records = Buffer.alloc(30 * sequences.length);
  for (const [i, sequence] of sequences.entries()) {
    records.writeUInt32LE(30, 30 * i);
    records.writeBigUInt64LE(BigInt(sequence), 30 * i + 4);
  }
  return records;
}

/** One uncompressed S2 frame. */
function framed(...parts) {
  const frame = Buffer.concat([Buffer.of(1), Buffer.alloc(7), ...parts]);
  frame.writeUIntLE(frame.length - 4, 1, 3);
  return frame;
}

function read(...chunks) {
  const contents = new SnapshotContents();
  for (const chunk of chunks) contents.push(chunk);
  return contents;
}

const META = file('meta.inf', Buffer.from('{}'));
const END = Buffer.alloc(1024);
const TOMBSTONE = 1n << 62n;

test('it finds the sequences that no block covers', () => {
  const contents = read(
    framed(
      META,
      file('msgs/1.blk', block(2, 4)),
      file('msgs/3.blk', block(TOMBSTONE | 5n, 8, 9)),
      END,
    ),
  );
  expect(contents.damage).toBeUndefined();
  expect(contents.gapsIn({ first: 1, last: 10 })).toEqual([
    { first: 1, last: 1 },
    { first: 5, last: 7 },
    { first: 10, last: 10 },
  ]);
});

test.each([
  ['no bytes', [], 'it ends early'],
  ['no end', [framed(META)], 'it ends early'],
  ['a lost start', [framed(META, END).subarray(9)], expect.any(String)],
  [
    "the broker's own report of an error",
    [framed(file('errors.txt', Buffer.from('no block')), END)],
    'no block',
  ],
  [
    'a torn record',
    [framed(META, file('msgs/1.blk', block(1).subarray(0, 20)), END)],
    'a record is torn',
  ],
])('a snapshot with %s is damaged', (_, chunks, damage) => {
  expect(read(...chunks).damage).toEqual(damage);
});

test("a later broker's layout is not damage, and is not recognised", () => {
  expect(read(framed(Buffer.alloc(2000, 'x')))).toMatchObject({
    damage: undefined,
    isRecognised: false,
  });
});
