import { expect, test } from 'vitest';
import { decodeText, decodeTextFile } from './decode-text.ts';

const TEXT = 'Grüße 🐝, team\nsecond line\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark', Buffer.from(`\ufeff${TEXT}`)],
  ['UTF-16LE', utf16(`\ufeff${TEXT}`)],
  ['UTF-16BE', utf16(`\ufeff${TEXT}`).swap16()],
  ['UTF-16LE with no mark', utf16(TEXT)],
  ['UTF-16BE with no mark', utf16(TEXT).swap16()],
  ['CRLF', Buffer.from(TEXT.replaceAll('\n', '\r\n'))],
  ['CR', Buffer.from(TEXT.replaceAll('\n', '\r'))],
  ['UTF-16 with CRLF', utf16(`\ufeff${TEXT.replaceAll('\n', '\r\n')}`)],
])('a file in %s reads as its text', (_, bytes) => {
  expect(decodeTextFile(bytes, 'note.md')).toBe(TEXT);
});

test('a legacy code page is refused with its line, and not guessed at', () => {
  expect(() => decodeTextFile(Buffer.from('ok\nGr\xfc\xdfe', 'latin1'), 'note.md')).toThrow(
    'note.md is not valid UTF-8 or UTF-16 text (line 2). Save it as UTF-8.',
  );
});

test("a program's output keeps its line ends and its NUL bytes", () => {
  expect(decodeText(Buffer.from('a\r\nb\0cd\r'), 'input')).toBe('a\r\nb\0cd\r');
});
