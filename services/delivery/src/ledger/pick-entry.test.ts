import { encode, LedgerRecord } from '@waggle/protocol';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { pickEntry } from './pick-entry.ts';

test('an entry picked from a page is the one that decoding all of it gives, whatever damage lies beside it', () => {
  const ordinals = fc.uniqueArray(fc.integer({ min: 1, max: 2 ** 32 - 1 }), { minLength: 2 });
  const property = fc.property(ordinals, fc.nat(), ([absent, ...present], cut) => {
    const page = LedgerRecord.create({
      entries: present.map((ordinal) => ({ ordinal, atMs: cut, routing: { id: `m${ordinal}` } })),
    });
    const whole = encode(LedgerRecord, page);
    const records = [Buffer.from([10, 255]), whole.subarray(0, cut % whole.length), whole];
    for (const entry of page.entries) expect(pickEntry(records, entry.ordinal)).toEqual(entry);
    expect(pickEntry(records, absent)).toBeUndefined();
  });
  fc.assert(property, { seed: 11, numRuns: 1000 });
});
