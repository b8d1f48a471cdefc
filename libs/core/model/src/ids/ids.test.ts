import { expect, test } from 'vitest';
import { nextPrincipalId, parseHandle } from './handle.ts';
import {
  conversationOf,
  directConversationId,
  keyedMessageId,
  namedConversationId,
  newRequestId,
  partitionOf,
  requestMessageId,
  timeHintOf,
} from './ids.ts';
import { directPairs, directThreadName } from './thread-name.ts';
import { formatTurnId, parseTurnId } from './turn-id.ts';

test('ids are part of the storage format, and never change', () => {
  const conversation = directConversationId('bob', 'alice');
  expect(conversation).toBe('flqj2b7qti9cgfrm');
  expect(namedConversationId('user', 'x > *.y 🐝')).toBe('jf9bri7koborffqk');
  expect(partitionOf(conversation, 8)).toBe(3);
  expect(keyedMessageId(conversation, 'alice', 'k')).toBe('flqj2b7qti9cgfrm-vn5jmqr08jo21e1a');
});

test('two pairs that share a thread name do not share a conversation', () => {
  expect(directThreadName('a__b', 'c')).toBe(directThreadName('a', 'b__c'));
  expect(directConversationId('a__b', 'c')).not.toBe(directConversationId('a', 'b__c'));
  expect(directPairs('p2p/a__b__c')).toEqual([
    ['a', 'b__c'],
    ['a__b', 'c'],
  ]);
});

test("a thread name is its owner's, however its accents are encoded", () => {
  expect(namedConversationId('ann', 'caf\u00e9')).toBe(namedConversationId('ann', 'cafe\u0301'));
  expect(namedConversationId('ann', 'café')).not.toBe(namedConversationId('ben', 'café'));
});

test("one sender's key never gives another's id", () => {
  const conversation = directConversationId('a', 'b');
  expect(keyedMessageId(conversation, 'a', 'k')).not.toBe(keyedMessageId(conversation, 'b', 'k'));
});

test('an id gives its conversation, and about its time when the request id has one', () => {
  const conversation = directConversationId('a', 'b');
  const id = requestMessageId(conversation, 'a', '017f22e2-79b0-7cc3-98c4-dc0c0c07398f');
  expect(conversationOf(id)).toBe(conversation);
  expect(timeHintOf(id)).toBe(Date.parse('2022-02-22T19:22:22Z'));
  expect(timeHintOf(requestMessageId(conversation, 'a', 'anything'))).toBeUndefined();
  expect(newRequestId()).toMatch(
    /^[\da-f]{8}-[\da-f]{4}-7[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/,
  );
});

test('handles fold typed capitals and nothing else', () => {
  expect(parseHandle(' Code-Rev_1 ')).toBe('code-rev_1');
  for (const bad of ['', '-a', 'a.b', 'a b', '../a', '\u212a', 'bob~2', 'a'.repeat(65)]) {
    expect(() => parseHandle(bad)).toThrow(/not a handle/);
  }
  expect(nextPrincipalId(nextPrincipalId('bob'))).toBe('bob~3');
});

test("a turn's id is good only for its own agent", () => {
  const span = { first: 1, last: 9, claim: 'c1' };
  const turn = { agent: 'bob~2', conversation: directConversationId('a', 'b'), span };
  expect(parseTurnId(formatTurnId(turn), 'bob~2')).toEqual(turn);
  expect(() => parseTurnId(formatTurnId(turn), 'bob')).toThrow(/not the id of one of your turns/);
  const huge = formatTurnId({ ...turn, span: { ...span, last: 2 ** 32 } });
  expect(() => parseTurnId(huge, 'bob~2')).toThrow(/not the id/);
});
