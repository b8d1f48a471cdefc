import { expect, test } from 'vitest';
import { isVerified } from './authentication.ts';
import { readMail } from './read-mail.ts';

const PASS = 'mx.example.com; dmarc=pass header.from=example.org';
const verified = (...headers: string[]) =>
  isVerified(headers, 'ann@example.org', ['mx.example.com']);

test.each([
  [[PASS], true],
  [['MX.example.com 1;\r\n spf=fail; DMARC = Pass (p=reject) header.from=Example.org'], true],
  [['mx.example.com; dmarc=none; dkim=pass header.d=example.org'], true],
  [['other.test; dmarc=fail', PASS], true],
  [[], false],
  [['mx.example.com.evil.test; dmarc=pass header.from=example.org'], false],
  [['mx.example.com; dmarc=fail header.from=example.org', PASS], false],
  [['mx.example.com; dmarc=pass header.from=evil.test'], false],
  [['mx.example.com; dkim=pass header.d=ample.org'], false],
  [['mx.example.com; dkim=pass header.d=example.org; dmarc=fail'], false],
  [['mx.example.com; spf=pass (a (b) ; dmarc=pass header.from=example.org )'], false],
  [
    ['mx.example.com; spf=pass smtp.mailfrom="\\"; dmarc=pass header.from=example.org "@evil.test'],
    false,
  ],
])('%j is verified: %s', (headers, expected) => {
  expect(verified(...headers)).toBe(expected);
});

test('results come topmost first, and prove nothing of a mail with two authors', async () => {
  const read = (from: string) =>
    readMail(
      Buffer.from(
        `Authentication-Results: top\r\nAuthentication-Results: ${PASS}\r\n${from}\r\n\r\nhi`,
      ),
    );
  expect((await read('From: ann@example.org')).authentication).toEqual(['top', PASS]);
  expect((await read('From: ann@example.org, eve@example.org')).authentication).toEqual([]);
  expect((await read('From: ann@example.org\r\nFrom: eve@example.org')).authentication).toEqual([]);
});
