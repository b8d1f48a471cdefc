import { readdirSync, readFileSync } from 'node:fs';
import { LIMITS, WaggleError } from '@waggle/model';
import { expect, test } from 'vitest';
import { sharedData } from '../../../../test/harness/vitest.ts';
import { readMail } from './read-mail.ts';

const mail = (headers, body = 'Hello.', encoding = 'utf8') =>
  readMail(
    Buffer.from(
      `${['From: Ann <Ann@Example.com>', ...headers].join('\r\n')}\r\n\r\n${body}`,
      encoding,
    ),
  );
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.eml'))
    .map((name) => [name, readFileSync(`${folder}/${name}`)]);

test('any charset is read, and a subject stays on one line', async () => {
  const headers = [
    'Subject: =?utf-8?q?Gr=C3=BC=C3=9Fe=0D=0ABcc:_x?=',
    'Content-Type: text/plain; charset=iso-8859-1',
  ];
  expect(await mail(headers, 'Café\0\r\nau lait', 'latin1')).toEqual({
    authentication: [],
    displayName: 'Ann',
    messageId: '',
    references: [],
    from: 'ann@example.com',
    subject: 'Grüße Bcc: x',
    text: 'Café\nau lait',
    automated: false,
    attachments: [],
  });
});

test('HTML becomes text, however deep it is', async () => {
  const html = (body) => mail(['Content-Type: text/html'], body);
  const page =
    '<style>p{}</style><h1>Hi &amp; bye</h1><script>x()</script><table><tr><td>a<td>b<tr><td>c</table>';
  expect((await html(page)).text).toMatch(/^Hi & bye\s+a b ?\nc$/);
  expect((await html(`Top${'<div>'.repeat(20_000)}deep`)).text).toMatch(/^Top/);
});

test('a text over the limit is cut between characters, and says so', async () => {
  const { text } = await mail([], '🐝'.repeat(200_000));
  expect(Buffer.byteLength(text)).toBeLessThanOrEqual(LIMITS.bodyBytes);
  expect(text).toMatch(/🐝\n\[The rest is cut/u);
});

test('attachments come whole, each with a name', async () => {
  const part = (headers) =>
    `--b\r\n${headers}\r\nContent-Transfer-Encoding: base64\r\n\r\nAAH/\r\n`;
  const body = `${part('Content-Type: image/png; name="a.png"')}${part('Content-Type: application/pdf')}--b--`;
  const data = new Uint8Array([0, 1, 255]);
  expect((await mail(['Content-Type: multipart/mixed; boundary=b'], body)).attachments).toEqual([
    { fileName: 'a.png', mimeType: 'image/png', data },
    { fileName: 'attachment-2', mimeType: 'application/pdf', data },
  ]);
});

test.for([
  ['Auto-Submitted: auto-replied', true],
  ['Return-Path: <>', true],
  ['Precedence: bulk', true],
  ['List-Id: <news.example.com>', true],
  ['Subject: Automatic reply: Hello', true],
  ['Auto-Submitted: No', false],
  ['X-Auto-Response-Suppress: DR, RN', false],
  ['Subject: Are you out of the office?', false],
])('%s makes it automated: %s', async ([header, automated]) => {
  expect(await mail([header])).toMatchObject({ automated });
});

test('what is not a mail is refused by name', async () => {
  for (const text of ['', 'Just some words.'])
    await expect(readMail(Buffer.from(text))).rejects.toThrow(/no From address/);
  expect(await readMail(Buffer.from('\ufeff\nFrom: a@example.com\n\nHi'))).toMatchObject({
    text: 'Hi',
  });
});

test("every mail of the mail gem's fixtures is readable or gets a named error", async (context) => {
  const files = filesIn(sharedData(context, 'mail'));
  expect(files.length).toBeGreaterThan(0);
  for (const [name, bytes] of files) {
    const read = await readMail(bytes).catch((error) => error);
    if (read instanceof Error) expect(read, name).toBeInstanceOf(WaggleError);
    else expect(read.text, name).toMatch(/^[^\ufffd]+$/);
  }
});

test("at least 80 of Sisimai's 82 machine-made mails are recognised", async (context) => {
  const files = filesIn(sharedData(context, 'mail-automated'));
  const read = await Promise.all(files.map(([, bytes]) => readMail(bytes)));
  expect(read.filter(({ automated }) => automated).length).toBeGreaterThanOrEqual(80);
});

test.each([
  ['<ol type="I" start="10000"><li>x &amp; y</li></ol>'],
  [`${'<div>'.repeat(200_000)}x &amp; y`],
])('HTML that the converter cannot take is still read: %#', async (html) => {
  const mail = await readMail(
    Buffer.from(
      `From: ann@example.com\r\nSubject: Out of office: can you cover?\r\nContent-Type: text/html\r\n\r\n${html}`,
    ),
  );
  expect(mail).toMatchObject({ text: 'x & y', automated: false });
});
