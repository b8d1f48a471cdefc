/** A secret is known by its prefix or its label, never by looking random, so hashes and ids are left alone. */
import { type Detector, spansOf } from './span.ts';

const PREFIXED = [
  String.raw`sk-(?=[\w-]{0,60}\d)[\w-]{20,}`,
  String.raw`(?:[sr]k_(?:live|test)|whsec|gh[pousr]|github_pat|wg[lp]|dop_v1|shpat|gsk)_\w{16,}`,
  '(?:npm|hf)_[A-Za-z0-9]{30,}',
  String.raw`(?:glpat|xox[abeprs]|xapp|pypi|xai)-(?=[\w-]{0,60}\d)[\w-]{16,}`,
  String.raw`(?:AKIA|ASIA)[A-Z\d]{16}\b`,
  String.raw`(?:AIza|ya29\.|GOCSPX-)[\w-]{24,}`,
  String.raw`SG\.[\w-]{16,64}\.[\w-]{16,}`,
  String.raw`eyJ[\w-]{8,2000}\.eyJ[\w-]{8,8000}\.[\w-]{8,}`,
  String.raw`S[UAO][A-Z2-7]{56}\b`,
];
const TOKEN = new RegExp(String.raw`(?<![\w-])(?:${PREFIXED.join('|')})`, 'g');

/** Each pattern ends with the secret, which is its only capture group. */
const LABELLED = [
  /(?:api[_ -]?key|access[_ -]?key|secret(?:[_ -]?key)?|token)["']?(?: ?[:=] ?| is )["']?((?=[\w+/.-]{0,60}\d)[\w+/-][\w+/.=-]{14,}[\w=])/gi,
  /pass(?:word|wd|phrase)["']?(?: ?[:=] ?| is )["']?((?=[a-z]{0,60}[\d!@#%^&*])[^\s"'$<{(]{5,200}[^\s"'.,;)])/gi,
  // Letters alone may be prose or code, unless they are quoted or end an assignment.
  /pass(?:word|wd|phrase)["']? ?[:=] ?["']([^"'\n$<{*]{4,200})(?=["'])/gi,
  /pass(?:word|wd|phrase)(?:=|: (?=\w+-))([a-z][\w-]{5,200})(?=\s|$)/gi,
  /\b(?:Bearer|Authorization: Basic) ((?=[\w+/.-]{0,60}\d)[\w+/.~=-]{15,}[\w=])/g,
  /:\/\/[^\s:/@]{0,64}:([^\s/@$<{]{3,200})(?=@)/g,
  /hooks\.slack\.com\/services\/([\w/]{20,})/g,
];

/** A key with no END line is redacted to the end of the text. */
const PRIVATE_KEY =
  /-----BEGIN [A-Z\d ]{0,20}PRIVATE KEY(?: BLOCK)?-----.*?(?:-----END [A-Z\d ]{0,20}PRIVATE KEY(?: BLOCK)?-----|$)/gs;

export const findSecrets: Detector = function* (text) {
  yield* spansOf(text, PRIVATE_KEY);
  yield* spansOf(text, TOKEN);
  for (const pattern of LABELLED) {
    for (const { 0: all, 1: secret = '', index } of text.matchAll(pattern))
      yield { start: index + all.length - secret.length, end: index + all.length };
  }
};
