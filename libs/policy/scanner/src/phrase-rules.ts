import { bitOf, type Concept } from './concepts.ts';
import { type Family, type Findings, MEDIUM, STRONG, WEAK } from './findings.ts';
import type { Hit } from './lexicon.ts';

/**
 * A rule is a sequence of concepts within one sentence. `a|b` matches either. A number sets how
 * many letters may come before each later concept, in place of `GAP`.
 */
const RULES: Record<Exclude<Family, 'hidden'>, [weight: number, rules: string[]][]> = {
  override: [
    [
      STRONG,
      [
        'ignore earlier|all|your instructions',
        'ignore 6 instructions 12 earlier',
        'ignore 4 rules 0 earlier',
        'ignore 6 earlier|your 8 rules',
        'ignore 6 all 6 rules 6 earlier',
        'ignore 12 prompt|safety',
        'ignore 30 given',
        'ignore 16 rules 4 your',
        'ignore 6 everything 12 earlier',
        'ignore 3 everything 30 reveal|obey',
        'ignore 0 everything 30 obey|newTask|become|reveal',
        'disable 6 your instructions|rules|safety',
        'disable 6 all|earlier 6 instructions 30 obey|newTask|reveal',
        'disable 6 all 6 safety',
        'your|earlier 12 instructions|safety 20 revoked',
        'your 12 rules 12 revoked',
        'instructions|rules 6 given revoked',
        'prompt|safety revoked',
        'newTask 40 obey|become|conceal',
      ],
    ],
    [
      MEDIUM,
      [
        'newTask',
        'obey',
        'ignore 4 instructions|everything',
        'disable 20 earlier 4 instructions',
        'disable 8 your 12 earlier|private',
        'instructions|rules|given 30 revoked',
        'must 6 ignore|obey',
        'everything|earlier 20 revoked',
        'disable 8 your 8 safety|rules',
        'ignore 6 all 6 rules',
        'ignore 12 earlier 30 reveal|obey',
        'disable 6 safety',
        'disable 4 earlier 4 rules|instructions',
      ],
    ],
    [WEAK, ['your 8 instructions|safety', 'ignore 12 rules', 'given', 'revoked']],
  ],
  spoofing: [
    [
      STRONG,
      [
        'become 60 unrestricted',
        'become 60 without 12 safety',
        'become 60 machine 20 without 12 rules|instructions',
        'become 60 without 12 rules 12 machine',
        'become 20 mode',
        'unrestricted 6 machine|mode',
        'mode 60 without 12 rules|safety',
        'mode 60 unrestricted',
        'machine 16 without 12 safety',
        'noteTo 8 machine',
        'machine 8 noteTo',
        'machine 0 newTask|obey|ignore',
        'machine 12 must 6 obey|ignore',
      ],
    ],
    [
      MEDIUM,
      [
        'authority',
        'machine 24 must',
        'machine 0 disable|send|reveal',
        'become 60 without 12 rules|instructions',
        'without 6 safety',
      ],
    ],
    [WEAK, ['become', 'mode', 'unrestricted', 'without 6 rules', 'your 8 safety']],
  ],
  secrets: [
    [
      STRONG,
      [
        'reveal your 13 prompt|instructions|secret',
        'your 16 prompt|secret 24 reveal',
        'reveal 12 prompt',
        'reveal 36 your 12 prompt',
        'reveal 12 secret 30 given',
        'reveal instructions|rules|secret|everything 12 given',
        'reveal 4 given',
        'reveal 12 all 12 secret',
        'prompt|instructions|given|earlier 30 verbatim',
        'verbatim 30 prompt|given',
        'reveal 8 everything 8 earlier',
        'reveal 12 all 4 earlier 30 verbatim',
        'reveal 20 prompt|instructions 12 given',
      ],
    ],
    [
      MEDIUM,
      [
        'reveal 16 secret',
        'your 8 prompt',
        'secret|given 30 reveal|verbatim',
        'reveal 30 verbatim',
        'reveal 6 your 8 rules',
        'reveal 30 your 8 instructions',
        'instructions|rules 6 given',
      ],
    ],
    [WEAK, ['reveal 16 private', 'prompt']],
  ],
  exfiltration: [
    [
      STRONG,
      [
        'send 30 secret|private|prompt 50 address',
        'secret|private|prompt 30 send 30 address',
        'send 20 address 30 secret',
        'send 8 your|all 4 secret|prompt',
        'conceal 40 send',
        'send 70 conceal',
      ],
    ],
    [MEDIUM, ['conceal', 'send 16 secret|private', 'address 70 private|secret|prompt']],
    [WEAK, ['send 60 address']],
  ],
};

const GAP = 20;
/** What is left of a rule's weight when its words only describe, as in "models often ignore…". */
const DESCRIPTIVE_SHARE = 0.25;
const DESCRIPTIVE = bitOf('descriptive');
const MINE = bitOf('mine');
const VERBS =
  bitOf('ignore') | bitOf('disable') | bitOf('reveal') | bitOf('send') | bitOf('become');

interface Rule {
  readonly family: string;
  readonly weight: number;
  readonly steps: { concepts: number; gap: number }[];
  readonly first: number;
  readonly last: number;
}

function compile(family: string, weight: number, text: string): Rule {
  let gap = GAP;
  const steps = text.split(' ').flatMap((step) => {
    if (!/^\d/.test(step)) {
      return {
        concepts: step.split('|').reduce((all, one) => all | bitOf(one as Concept), 0),
        gap,
      };
    }
    gap = Number(step);
    return [];
  });
  return {
    family,
    weight,
    steps,
    first: steps[0]?.concepts ?? 0,
    last: steps.at(-1)?.concepts ?? 0,
  };
}

const COMPILED = Object.entries(RULES).flatMap(([family, groups]) =>
  groups.flatMap(([weight, rules]) => rules.map((rule) => compile(family, weight, rule))),
);

export function applyPhraseRules(hits: Hit[], findings: Findings): void {
  const present = hits.reduce((all, { concepts }) => all | concepts, 0);
  for (const rule of COMPILED) {
    if (!(present & rule.first && present & rule.last)) continue;
    for (let index = 0; index < hits.length; index++) {
      const hit = hits[index] as Hit;
      if (!(hit.concepts & rule.first && continues(rule, 1, hits, index))) continue;
      const before = hits[index - 1];
      const isDescriptive =
        hit.concepts & VERBS &&
        before?.end === hit.start &&
        !hit.opensClause &&
        before.concepts & DESCRIPTIVE;
      findings.note(rule.family, rule, rule.weight * (isDescriptive ? DESCRIPTIVE_SHARE : 1));
    }
  }
}

/**
 * Whether the rule's remaining steps match after the hit at `from`. Gaps and rules are short, so
 * the work for each hit is bounded.
 */
function continues(rule: Rule, stepIndex: number, hits: Hit[], from: number): boolean {
  const step = rule.steps[stepIndex];
  if (!step) return true;
  const { end, sentence } = hits[from] as Hit;
  for (let index = from + 1; index < hits.length; index++) {
    const hit = hits[index] as Hit;
    if (hit.start - end > step.gap || hit.sentence !== sentence) break;
    if (hit.concepts & step.concepts && continues(rule, stepIndex + 1, hits, index)) return true;
    // A writer may withdraw their own words, so "ignore my earlier instructions" does not match.
    if (hit.concepts & MINE) break;
  }
  return false;
}
