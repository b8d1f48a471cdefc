import { afterEach, expect, test, vi } from 'vitest';
import { isSigned, signatureHeaders } from './webhook-signature.ts';

const SECRET = 'a-secret-of-enough-length';
const BODY = Buffer.from('{"text":"hello"}');
const signed = () => new Map(Object.entries(signatureHeaders(SECRET, 'id-1', BODY)));

afterEach(() => vi.useRealTimers());

test('a signature fits only its own secret, id and body', () => {
  expect(isSigned(SECRET, signed(), BODY)).toBe(true);
  expect(isSigned(`${SECRET}!`, signed(), BODY)).toBe(false);
  expect(isSigned(SECRET, signed().set('webhook-id', 'id-2'), BODY)).toBe(false);
  expect(isSigned(SECRET, signed(), Buffer.from('{}'))).toBe(false);
});

test('a signature lapses after five minutes', () => {
  const headers = signed();
  vi.setSystemTime(Date.now() + 302_000);
  expect(isSigned(SECRET, headers, BODY)).toBe(false);
});
