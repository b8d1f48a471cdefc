import { writeFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { loadConfig } from '@waggle/config';
import { expect, test } from 'vitest';
import { testSandbox } from '../../../../test/harness/vitest.ts';
import { channelDefinitions } from './channel-definitions.ts';

function load(text: string, env = {}) {
  const file = testSandbox().path('waggle.yaml');
  writeFileSync(file, `channels:\n${text}`);
  return loadConfig({ file, env, channelDefinitions }).channels;
}

const MAIL =
  '  mail:\n    type: email\n    agent: Bot\n    address: bot@example.com\n    imap: {host: h, password: env:P}\n    smtp: {host: h}\n';

test('a channel has safe defaults, and its secret is read only when it is used', () => {
  const mail = load(MAIL, { P: 'hunter2' }).get('mail');
  expect(mail).toMatchObject({
    agent: ['bot'],
    trust: 'low',
    strangers: 'hold',
    imap: { tls: 'implicit' },
    smtp: { tls: 'starttls' },
  });
  expect(mail?.type === 'email' && mail.imap.password.reveal()).toBe('hunter2');
  expect(inspect(mail, { depth: 9 }) + JSON.stringify(mail)).not.toContain('hunter2');
  const unset = load(MAIL).get('mail');
  expect(() => unset?.type === 'email' && unset.imap.password.reveal()).toThrow(
    /line 6: channels.mail.imap.password cannot be read from env:P/,
  );
});

test.each([
  [`${MAIL}    stranger: allow`, /line 8: "stranger" is not a key here. Did you mean strangers/],
  [
    `${MAIL}    trust: total`,
    /line 8: channels.mail.trust must be one of low, medium, high, not "total"/,
  ],
  [
    `${MAIL}    redact: {allow: [EMAIL, NAME]}`,
    /line 8: channels.mail.redact.allow\[1\] must be one of EMAIL/,
  ],
  [MAIL.replace('    agent: Bot\n', ''), /line 2: channels.mail.agent must be a handle/],
  ['  x: {type: slack}', /line 2: channels.x.type must be one of email, signal, http, adapter/],
  ['  x: hello', /line 2: channels.x must be `key: value` lines/],
  ['  x: {type: http, agent: a}', /must be given a token, a secret or callers/],
  ['  x: {type: signal, agent: a}', /either socket or tcp/],
  [
    '  x: {type: http, agent: a, token: t, webhook: {url: "ftp://u:hunter2@h", secret: s}}',
    /url must be an http:\/\/ or https:\/\/ address with no login in it\.$/,
  ],
  ['  email: {type: adapter}', /email is reserved/],
  ['  My.Mail: {type: adapter}', /small letters/],
])('a mistake is named with its line: %#', (text, problem) => {
  expect(() => load(text)).toThrow(problem);
});
