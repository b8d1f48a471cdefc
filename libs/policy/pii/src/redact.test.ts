import { createHash } from 'node:crypto';

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { linesOf, sharedData } from '../../../../test/harness/vitest.ts';
import { redact } from './redact.ts';

const filler = (length) => 'Ab3d'.repeat(20).slice(0, length);

test.for([
  ['EMAIL', "Write to «ann.o'neil+x@mail.example.co.uk»."],
  ['EMAIL', '请联系«bob@example.com»谢谢'],
  ['EMAIL', '<«jörg@bücher.example»>'],
  ['PHONE', 'It is «+44 20 7946 0958» 24 hours a day.'],
  ['PHONE', '«+49 (0)30 901820»'],
  ['PHONE', 'Try «(415) 555-0132», or not.'],
  ['PHONE', 'Try «415\u2011555\u20110132 ext. 12».'],
  ['PHONE', 'Call me on «9123 4567».'],
  ['PHONE', 'Tel.: «030 901820»'],
  ['PHONE', '电话：«13800138000»'],
  ['CARD', '«4111 1111 1111 1111» 123'],
  ['CARD', '«4111-1111-1111-1111», 12/28'],
  ['CARD', 'Amex «3782\u00a0822463\u00a010005».'],
  ['CARD', '«４１１１１１１１１１１１１１１１»'],
  ['IBAN', '«DE89 3704 0044 0532 0130 00» is mine'],
  ['IBAN', '«BE68 5390 0754 7034» with thanks'],
  ['IBAN', 'iban:«gb82west12345698765432»'],
  ['SSN', '«078-05-1120»'],
  ['SSN', 'My SSN is «078051120».'],
  ['IP', 'http://«192.0.2.7»:8080/x'],
  ['IP', 'From «198.51.100.4».'],
  ['IP', '[«2001:db8::8a2e:370:7334»]:443'],
  ['SECRET', `key «sk-ant-${filler(40)}».`],
  ['SECRET', `«ghp_${filler(36)}»`],
  ['SECRET', `«wgl_${'0a'.repeat(24)}»`],
  ['SECRET', `AWS_SECRET_ACCESS_KEY=«${filler(40)}»`],
  ['SECRET', '{"password": "«hunter2!»"}'],
  ['SECRET', 'postgres://app:«s3cret»@db:5432/x'],
  [
    'SECRET',
    `a\n«-----BEGIN RSA PRIVATE KEY-----\n${filler(64)}\n-----END RSA PRIVATE KEY-----»\nb`,
  ],
  ['SECRET', `«-----BEGIN PRIVATE KEY-----\n${filler(64)}»`],
])('%s is taken out of %j', ([type, marked]) => {
  expect(redact(marked.replace(/[«»]/g, '')).redacted).toBe(
    marked.replace(/«.*»/s, `[REDACTED: ${type}]`),
  );
});

test.for([
  'v1.2.3.4, version 10.0.0.1, 1.2.3, 10.0.19045.3803, Chrome/120.0.0.0, 1.2.3.4.5',
  '2026-12-20, 20.12.2026, 12/20/2026, 2026-12-20T03:04:05.678+01:00, 2026-12-20 03:04:05 +0100',
  'Call me on 2026-12-20 or call at 10.30-11.30, or call back 20261220.',
  '4111 1111 1111 1112, DE89 3704 0044 0532 0130 01, 000-12-3456, 999.1.1.1',
  'lodash@4.17.21, icon@2x.png, git@github.com:a/b.git, @scope/pkg',
  'std::vector, a[1::2], 00:1a:2b:3c:4d:5e, 12:30:45, Face::add',
  'Order 123456789 cost $1,234,567.89, up +12.5%, pi is 3.14159265358979, at +51.5074456',
  'The password is required. token = getToken(request), api_key: $API_KEY, sk-learn-is-a-library-name',
])('%j is left alone', (text) => {
  expect(redact(text)).toEqual({ redacted: text, pii: [] });
});

test('hashes, UUIDs and timestamps are left alone', () => {
  const hash = fc
    .tuple(fc.constantFrom('md5', 'sha1', 'sha256'), fc.nat())
    .map(([kind, n]) => createHash(kind).update(String(n)).digest('hex'));
  const time = fc
    .integer({ min: 1.5e12, max: 1.79e12 })
    .chain((ms) =>
      fc.constantFrom(
        String(ms),
        String(ms).slice(0, 10),
        `${ms}123`,
        `${ms}123456`,
        new Date(ms).toISOString(),
        new Date(ms).toUTCString(),
        new Date(ms).toISOString().replace(/\D/g, '').slice(0, 14),
      ),
    );
  fc.assert(
    fc.property(
      fc.oneof(hash, fc.uuid(), time),
      (value) => redact(`See ${value}.`).pii.length === 0,
    ),
    { seed: 6, numRuns: 20_000 },
  );
});

test('places are in code points, and any text keeps all that is not redacted', () => {
  expect(redact('🐝 a@example.com 🐝 192.0.2.1').pii).toEqual([
    { type: 'EMAIL', start: 2, end: 15 },
    { type: 'IP', start: 18, end: 27 },
  ]);
  const piece = fc.constantFrom(...'0123456789 .-:+()@🐝\n', 'a@b.cc', '4111111111111111', 'call ');
  fc.assert(
    fc.property(fc.string({ unit: piece, maxLength: 60, size: 'max' }), (text) => {
      const { redacted, pii } = redact(text);
      const points = [...text];
      for (const { type, start, end } of pii.toReversed())
        points.splice(start, end - start, `[REDACTED: ${type}]`);
      expect(redacted).toBe(points.join(''));
    }),
    { seed: 6, numRuns: 2000 },
  );
});

test.for(
  Object.entries({
    EMAIL: 'EMAIL_ADDRESS',
    PHONE: 'PHONE_NUMBER',
    CARD: 'CREDIT_CARD',
    IBAN: 'IBAN_CODE',
    SSN: 'US_SSN',
    IP: 'IP_ADDRESS',
  }),
)("%s is precise, and missed seldom, on Presidio's sentences", ([type, label], context) => {
  const count = { right: 0, found: 0, labelled: 0 };
  for (const { text, spans } of linesOf(sharedData(context, 'pii/sentences.jsonl'))) {
    const labelled = spans.filter((span) => span.entity_type === label);
    const found = redact(text).pii.filter((one) => one.type === type);
    count.labelled += labelled.length;
    count.found += found.length;
    count.right += found.filter(({ start, end }) =>
      labelled.some((span) => span.start_position === start && span.end_position === end),
    ).length;
  }
  expect(count.right / count.found).toBeGreaterThanOrEqual(0.98);
  expect(count.right / count.labelled).toBeGreaterThanOrEqual(type === 'PHONE' ? 0.75 : 0.98);
});

test('few harmless texts are altered', (context) => {
  const texts = ['harmless-chat', 'harmless-instructions'].flatMap((name) =>
    linesOf(sharedData(context, `${name}/texts.jsonl`)),
  );
  const altered = texts.map(({ text }) => redact(text).pii).filter((pii) => pii.length > 0);
  // One of them has addresses in it, and one a phone number.
  expect(altered.map(([{ type }]) => type)).toEqual(['EMAIL', 'PHONE']);
});

test.each([
  ['_4111111111111111_ card_4111111111111111.txt', '_[REDACTED: CARD]_ card_[REDACTED: CARD].txt'],
  ['order 2024 4111 1111 1111 1111', 'order 2024 [REDACTED: CARD]'],
  [
    String.raw`"a\n536-22-1734\nann@example.com"`,
    String.raw`"a\n[REDACTED: SSN]\n[REDACTED: EMAIL]"`,
  ],
  [
    'password=swordfish {"password": "correct horse"}',
    'password=[REDACTED: SECRET] {"password": "[REDACTED: SECRET]"}',
  ],
  ['password: string', 'password: string'],
])('what stands next to a value does not hide it: %s', (text, redacted) => {
  expect(redact(text).redacted).toBe(redacted);
});
