import { Message, Priority, SendRequest } from '@waggle/protocol';
import { describe, expect, test } from 'vitest';
import { asReplyTo, parseContent } from './content.ts';

const parse = (fields) => parseContent(SendRequest.create({ body: 'hi', ...fields }));
const nested = (depth) => `${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`;
const named = (count) => Array.from({ length: count }, (_, i) => `n${i}`);
const padded = (bytes) => `{"a":"${'x'.repeat(bytes - 8)}"}`;

describe('a limit admits its own value and refuses one more, by name', () => {
  test.each([
    ['512 KiB', { body: 'x'.repeat(524_288) }, { body: 'x'.repeat(524_289) }],
    ['512 KiB', { body: '🐝'.repeat(131_072) }, { body: `${'🐝'.repeat(131_072)}x` }],
    ['64 KiB', { contextJson: padded(65_536) }, { contextJson: padded(65_537) }],
    ['32 levels', { contextJson: nested(32) }, { contextJson: nested(33) }],
    ['64 labels', { labels: named(64) }, { labels: named(65) }],
    ['64 refs', { refs: named(64) }, { refs: named(65) }],
    ['256 characters', { labels: ['x'.repeat(256)] }, { labels: ['x'.repeat(257)] }],
    ['1000 characters', { subject: 'x'.repeat(1000) }, { subject: 'x'.repeat(1001) }],
  ])('%s', (limit, fits, over) => {
    expect(parse(fits)).toMatchObject(fits);
    expect(() => parse(over)).toThrow(
      expect.objectContaining({ code: 'over_limit', message: expect.stringContaining(limit) }),
    );
  });
});

test('brackets inside strings add no depth, and very deep context is refused without recursion', () => {
  const contextJson = JSON.stringify({ a: `\\"${'{['.repeat(100)}` });
  expect(parse({ contextJson }).contextJson).toBe(contextJson);
  const deep = `{"a":${'['.repeat(30_000)}${']'.repeat(30_000)}}`;
  expect(() => parse({ contextJson: deep })).toThrow(/32 levels/);
});

test.each(['{', '[]', 'null', '"text"', '7'])('the context %s is refused', (contextJson) => {
  expect(() => parse({ contextJson })).toThrow(/context is not/);
});

test('a blank body needs leave', () => {
  expect(() => parse({ body: ' \n\t\u00a0' })).toThrow(/--allow-empty/);
  expect(parse({ body: '', allowEmpty: true }).body).toBe('');
});

test('labels keep their case, and lose blanks and repeats', () => {
  expect(parse({ labels: [' Bug ', 'bug', '', 'Bug'] }).labels).toEqual(['Bug', 'bug']);
});

describe('a reply', () => {
  const reply = (parent, own = {}) => asReplyTo(Message.create({ id: 'p', ...parent }), parse(own));

  test('gets one Re:', () => {
    expect(reply({ subject: 'Plan' }).subject).toBe('Re: Plan');
    expect(reply({ subject: 'RE: Plan' }).subject).toBe('RE: Plan');
    expect(reply({ subject: '' }).subject).toBe('');
    expect(reply({ subject: 'Plan' }, { subject: 'Mine' }).subject).toBe('Mine');
  });

  test('answers a question and a review request, and inherits nothing else', () => {
    expect(reply({ kind: 'question' }).kind).toBe('answer');
    expect(reply({ kind: 'review_request' }).kind).toBe('review_response');
    expect(
      reply({ kind: 'todo', labels: ['a'], priority: Priority.URGENT, contextJson: '{"a":1}' }),
    ).toMatchObject({ kind: '', labels: [], priority: Priority.NORMAL, contextJson: '' });
  });

  test('keeps its refs bounded, with the root first and the parent last', () => {
    const { refs } = reply({ refs: named(64) });
    expect(refs).toEqual(['n0', ...named(64).slice(2), 'p']);
    expect(reply({ refs: ['root'] }).refs).toEqual(['root', 'p']);
  });
});
