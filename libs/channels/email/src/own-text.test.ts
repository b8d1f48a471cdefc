import { expect, test } from 'vitest';
import { ownText } from './own-text.ts';

const WROTE = 'On Mon, 5 Jan 2026 at 10:00, Bot <bot@example.com> wrote:';

test.each([
  `approve\n\n${WROTE}\n\n> May I?\n> reject`,
  'approve\n\nOn Mon, Jan 5, 2026 at 10:00 AM Bot <\nbot@example.com> wrote:\n> May I?',
  `approve\n\nSent from my iPhone\n\n> ${WROTE}\n>\n> May I?`,
  'On 05/01/2026 10:00, Bot wrote:\n> May I?\n\napprove\n\n-- \nAnn',
  'approve\n\nAm 05.01.26 um 10:00 schrieb Bot:\n> Darf ich?',
  'approve\n\n________________________________\nFrom: Bot <bot@example.com>\nSent: Monday\n\nMay I?',
  'approve\n\n-----Original Message-----\nFrom: Bot\n\nMay I?',
])("a reply is read without its client's additions: %j", (text) => {
  expect(ownText(text)).toBe('approve');
});

test.each([
  [`approve\nonly up to 500\n${WROTE}\n> May I?`, 'approve\nonly up to 500'],
  ['approve\nOn one condition:\n> May I?', 'approve\nOn one condition:'],
  [`approve\n${WROTE}\n> May I?\nbut not this part`, 'approve\nbut not this part'],
  [`${WROTE}\n> approve`, ''],
])('whatever else the sender wrote is kept: %j', (text, own) => {
  expect(ownText(text)).toBe(own);
});
