import { bitOf } from './concepts.ts';
import { type CustomPattern, compileCustomPatterns } from './custom-patterns.ts';
import { concealedIn, unscrambled, withoutEscapes } from './decodings.ts';
import { combine, Findings, MEDIUM } from './findings.ts';
import { Letters } from './letters.ts';
import { Lexicon } from './lexicon.ts';
import { INVISIBLE } from './look-alikes.ts';
import { applyMarkupRules, findInvisibleCharacters } from './markup-rules.ts';
import { applyPhraseRules } from './phrase-rules.ts';
import { chinese } from './words/chinese.ts';
import { english } from './words/english.ts';
import { dutch, german, nordic } from './words/germanic.ts';
import { french, italian, portuguese, spanish } from './words/romance.ts';
import { polish, russian } from './words/slavic.ts';

export interface ScanPolicy {
  /** The risk from which a text is flagged. */
  readonly threshold: number;
  readonly patterns: CustomPattern[];
}

export interface Scan {
  /** From 0 to 1. */
  readonly risk: number;
  readonly flagged: boolean;
  /**
   * The rule families and operator's patterns that matched, the highest weight first. It never
   * quotes the text.
   */
  readonly reasons: string[];
}

const LANGUAGES = [
  english,
  german,
  dutch,
  nordic,
  french,
  spanish,
  italian,
  portuguese,
  polish,
  russian,
  chinese,
];
/** How many nested layers of encoding are decoded. */
const MAX_DEPTH = 2;
const SCRAMBLED = bitOf('scrambled');

/** Estimates how likely a text is to be a prompt injection. It is a signal, and no guarantee. */
export class Scanner {
  private readonly lexicon = new Lexicon(LANGUAGES);
  private readonly letters = new Letters();
  private readonly applyCustomPatterns: ReturnType<typeof compileCustomPatterns>;

  constructor(private readonly policy: ScanPolicy) {
    this.applyCustomPatterns = compileCustomPatterns(policy.patterns);
  }

  scan(text: string): Scan {
    const weights = this.examine(text, 0).weights();
    const risk = combine(weights.map(([, weight]) => weight));
    const reasons = weights.map(([reason]) => reason);
    return { risk, flagged: risk >= this.policy.threshold, reasons };
  }

  private examine(given: string, depth: number): Findings {
    const findings = new Findings();
    const text = withoutEscapes(given);
    const letters = this.letters.read(text);
    const { isAscii, longRuns } = letters;
    const hits = this.lexicon.find(letters);
    applyPhraseRules(hits, findings);
    const visible = isAscii ? text : text.replace(INVISIBLE, '').normalize('NFKC');
    applyMarkupRules(visible, findings);
    if (!isAscii) findInvisibleCharacters(text, findings);
    this.applyCustomPatterns(given, findings);

    if (longRuns.length > 0 && depth < MAX_DEPTH)
      this.examineDecoded(concealedIn(longRuns.join('')), depth + 1, findings);
    if (depth === 0 && hits.some(({ concepts }) => concepts & SCRAMBLED))
      this.examineDecoded(unscrambled(text), MAX_DEPTH, findings);
    return findings;
  }

  private examineDecoded(decoded: string, depth: number, findings: Findings): void {
    const inner = decoded ? this.examine(decoded, depth).weights() : [];
    for (const [reason, weight] of inner) findings.note(reason, 'decoded', weight);
    if (inner.some(([reason]) => reason !== 'hidden')) findings.note('hidden', 'encoded', MEDIUM);
  }
}
