import { expect, test } from 'vitest';
import { readEnvelope, withMentions } from './read-envelope.ts';

const OWN = '+15550100000';
const ANN = { sourceUuid: 'uuid-1', sourceNumber: '+15550100001', timestamp: 1 };
const read = (more: object) => readEnvelope({ envelope: { ...ANN, ...more } }, OWN);

test('a sender is known by UUID first, since a number can change', () => {
  expect(read({ dataMessage: { message: 'Hi' } })).toMatchObject({
    sender: ['uuid-1', '+15550100001'],
    text: 'Hi',
  });
});

test('a receipt, and a message from our own account, are skipped', () => {
  expect(read({ receiptMessage: {} })).toBeUndefined();
  expect(read({ sourceNumber: OWN, dataMessage: { message: 'Hi' } })).toBeUndefined();
});

test('a mention becomes a name', () => {
  expect(withMentions('Hi \ufffc!', [{ name: 'Bob', start: 3, length: 1 }])).toBe('Hi @Bob!');
});
