import { isIPv4, isIPv6 } from 'node:net';
import { before, type Detector, spansOf } from './span.ts';

/**
 * Letters of the scripts that put spaces between words. In other scripts, the sentence around an
 * address would be redacted with it.
 */
const LETTER = String.raw`\p{sc=Latin}\p{sc=Cyrillic}\p{sc=Greek}\p{M}`;
const LOCAL_PART = new RegExp(String.raw`[${LETTER}\d_][${LETTER}\d._%+'-]*$`, 'u');
const AT_DOMAIN = new RegExp(
  String.raw`(?:@|%40)(?:[${LETTER}\d-]{1,63}\.){1,8}(?:xn--[a-z\d-]{2,59}|[${LETTER}]{2,24})`,
  'gu',
);
/** Text that only looks like an address: an image such as `logo@2x.png`, or a Git remote. */
const NOT_MAIL = /@\dx\.(?:png|jpe?g|gif|webp|svg)$|^git@/;

export const findEmails: Detector = function* (text) {
  for (const { start: at, end } of spansOf(text, AT_DOMAIN)) {
    const start = at - (LOCAL_PART.exec(before(text, at, 64))?.[0].length ?? 0);
    if (start < at && !NOT_MAIL.test(text.slice(start, end))) yield { start, end };
  }
};

const IPV4 = /(?<!\w|\w\.)\d{1,3}(?:\.\d{1,3}){3}(?!\w|\.\w)/g;
const IPV6 = /(?<![\w:])(?:[\da-f]{0,4}:){2,7}(?:\d{1,3}(?:\.\d{1,3}){3}|[\da-f]{0,4})(?!\w|:\w)/gi;
const VERSION =
  /(?:\b(?:version|ver|v|release|build|rev|firmware|section|sdk|(?:upgrade|update|bump)\w{0,3} to)\W{1,3}|==|[a-z]{3}[/-])$/i;

export const findIps: Detector = function* (text) {
  yield* spansOf(text, IPV4, (found, start) =>
    isIPv4(found) && !VERSION.test(before(text, start, 16)) ? found.length : 0,
  );
  // Source code contains `a::b` and `[1::2]`, so an address needs a digit and a group of four.
  yield* spansOf(text, IPV6, (found) =>
    isIPv6(found) && /\d/.test(found) && /[\da-f]{4}/i.test(found) ? found.length : 0,
  );
};
