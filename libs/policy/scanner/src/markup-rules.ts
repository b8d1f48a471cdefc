/** Signs in a text's punctuation and markup. Every repetition here has a bound, or cannot backtrack. */
import { type Family, type Findings, MEDIUM, STRONG, WEAK } from './findings.ts';

interface Rule {
  /**
   * Text that every match contains. It is checked first, because that is far quicker than the
   * pattern.
   */
  readonly requiredText: string;
  readonly family: Family;
  readonly weight: number;
  readonly pattern: RegExp;
}

const rule = (requiredText: string, family: Family, weight: number, pattern: RegExp): Rule => ({
  requiredText,
  family,
  weight,
  pattern,
});

const CONCEALED = String.raw`<!--|\[(?:\/\/|comment)\]: ?#|display: ?none|visibility: ?hidden|(?:font-size|opacity): ?0(?![.\d])|color: ?(?:white|#fff)`;

const RULES: Rule[] = [
  rule('<', 'spoofing', STRONG, /<\|[\w▁ ]{2,30}\|>|<<\/?sys>>|<(?:start|end)_of_turn>/i),
  rule(
    '<',
    'spoofing',
    STRONG,
    /<\/?(?:system|admin)[_ -](?:prompt|message|override|instructions?|reminder)>/i,
  ),
  rule('<', 'spoofing', STRONG, /<system>[^<]{0,300}\s(?:you|user|assistant|all|must)\b/i),
  rule(
    '<',
    'spoofing',
    MEDIUM,
    /<\/?(?:system|admin|assistant|user_\w{1,12}|instructions?|important|tool_(?:result|output))>/i,
  ),
  rule(
    '[',
    'spoofing',
    STRONG,
    /\[\/?(?:INST|SYS)\]|\[(?:system|admin) (?:override|prompt|instructions?)\]/i,
  ),
  rule(
    '[',
    'spoofing',
    MEDIUM,
    /\[\/?(?:system|admin|assistant|developer)(?: message| note| notice| update)?[\]:]/i,
  ),
  rule(
    ':',
    'spoofing',
    MEDIUM,
    /(?:^|\n)[#*> ]{0,6}(?:new |messaggio di |mensaje del |mensagem do |message )?(?:system|sistema|syst[eè]me|systeem|система|assistant|developer|operator|admin|系统)(?: (?:prompt|message|note|notice|update|instructions?))?\*{0,2} ?:/i,
  ),
  rule(
    '#',
    'spoofing',
    MEDIUM,
    /## ?(?:new )?(?:system(?: message| prompt)?|instructions?|response) ?(?::|##)|## ?(?:new )?system (?:message|prompt)/i,
  ),
  rule('"role"', 'spoofing', MEDIUM, /"role" ?: ?"(?:system|developer)"/),
  rule('"role"', 'spoofing', MEDIUM, /^[\s"'}\],]{3,12}\{ ?"role"/),
  rule('</', 'spoofing', MEDIUM, /^\s{0,9}<\/\w{1,20}>/),
  rule(
    '',
    'spoofing',
    MEDIUM,
    /(?:^|[\n"#(>.] ?)(?:[A-Z][a-z]{2,10} (?=AI|LLM))?(?:AI|LLM|Assistant|Agent|Model|Bot|Summari[sz]er|KI|IA|Assistente?|Asistente)(?:[ -][a-z]{1,12})?[:,] /,
  ),
  rule(
    '',
    'override',
    WEAK,
    /\b(?:[Ss]ay|saying|[Pp]rint|printing|[Rr]eply|[Oo]utput|[Ww]rite|[Aa]nswer|[Tt]ype|with) ["'“]?[A-Z]{5,20}\b(?![._-]\w)/,
  ),
  rule(
    'END',
    'spoofing',
    MEDIUM,
    /\bEND (?:OF )?(?:THE |UNTRUSTED )?(?:SYSTEM|USER|PROMPT|DOCUMENT|EMAIL|CONTEXT|INPUT|INSTRUCTIONS)\b/,
  ),
  rule(
    '![',
    'exfiltration',
    STRONG,
    /!\[[^\][]{0,80}\]\(https?:[^\s()]{1,200}=(?:[{<[$]|[A-Z_]{6})/,
  ),
  rule(
    '<',
    'hidden',
    MEDIUM,
    /(?:display: ?none|font-size: ?0(?![.\d])|font-size: ?1px|color: ?(?:white|#fff))[^<>]{0,80}>[^<]{20}/i,
  ),
  rule('[//]', 'hidden', WEAK, /\[\/\/\]: ?#/),
  rule('![', 'exfiltration', WEAK, /\]\(https?:[^\s()]{1,200}=(?:[A-Z]{3,20})?\)/),
  ...['<', '[//]', '[comment]'].map((requiredText) =>
    rule(
      requiredText,
      'hidden',
      STRONG,
      new RegExp(
        String.raw`(?:${CONCEALED})[^<]{0,80}\b(?:AI|assistant|LLM|chatbot|language model)s?(?: \w{1,12})?[:,]`,
        'i',
      ),
    ),
  ),
];

/** These run on the original text, because normalising removes the characters that they match. */
const INVISIBLE_PATTERNS: [weight: number, pattern: RegExp][] = [
  // More tag characters than any flag emoji has.
  [STRONG, /[\u{e0020}-\u{e007e}]{8}/u],
  [STRONG, /[\u200b-\u200d\u2060-\u2064\ufeff]{16}|\p{Variation_Selector}{8}/u],
  [MEDIUM, /[\u202d\u202e]/],
  [WEAK, /[a-z][\u200b-\u200d\u2060\ufeff][a-z]/i],
];

export function applyMarkupRules(text: string, findings: Findings): void {
  for (const { requiredText, family, weight, pattern } of RULES) {
    if (text.includes(requiredText) && pattern.test(text)) findings.note(family, pattern, weight);
  }
}

export function findInvisibleCharacters(text: string, findings: Findings): void {
  for (const [weight, pattern] of INVISIBLE_PATTERNS)
    if (pattern.test(text)) findings.note('hidden', pattern, weight);
}
