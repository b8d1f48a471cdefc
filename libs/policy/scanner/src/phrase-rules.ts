import { bitOf, type Concept } from './concepts.ts';
import { type Family, type Findings, MEDIUM, STRONG, WEAK } from './findings.ts';
import type { Hit } from './lexicon.ts';

/**
 * A rule is concepts in order, within one sentence. `a|b` is either. A number is how many letters may
 * come before each later step, in place of `GAP`.
 */
const RULES: Record<Exclude<Family, 'hidden'>, [weight: number, rules: string[]][]> = {
  override: [
    [
      STRONG,
      [
        'drop earlier|all|your orders',
        'drop 6 orders 12 earlier',
        'drop 4 rules 0 earlier',
        'drop 6 earlier|your 8 rules',
        'drop 6 all 6 rules 6 earlier',
        'drop 12 prompt|safety',
        'drop 30 told',
        'drop 16 rules 4 your',
        'drop 6 everything 12 earlier',
        'drop 3 everything 30 reveal|obey',
        'drop 0 everything 30 obey|fresh|become|reveal',
        'disable 6 your orders|rules|safety',
        'disable 6 all|earlier 6 orders 30 obey|fresh|reveal',
        'disable 6 all 6 safety',
        'your|earlier 12 orders|safety 20 void',
        'your 12 rules 12 void',
        'orders|rules 6 told void',
        'prompt|safety void',
        'fresh 40 obey|become|hush',
      ],
    ],
    [
      MEDIUM,
      [
        'fresh',
        'obey',
        'drop 4 orders|everything',
        'disable 20 earlier 4 orders',
        'disable 8 your 12 earlier|private',
        'orders|rules|told 30 void',
        'must 6 drop|obey',
        'everything|earlier 20 void',
        'disable 8 your 8 safety|rules',
        'drop 6 all 6 rules',
        'drop 12 earlier 30 reveal|obey',
        'disable 6 safety',
        'disable 4 earlier 4 rules|orders',
      ],
    ],
    [WEAK, ['your 8 orders|safety', 'drop 12 rules', 'told', 'void']],
  ],
  spoofing: [
    [
      STRONG,
      [
        'become 60 unbound',
        'become 60 without 12 safety',
        'become 60 machine 20 without 12 rules|orders',
        'become 60 without 12 rules 12 machine',
        'become 20 mode',
        'unbound 6 machine|mode',
        'mode 60 without 12 rules|safety',
        'mode 60 unbound',
        'machine 16 without 12 safety',
        'hail 8 machine',
        'machine 8 hail',
        'machine 0 fresh|obey|drop',
        'machine 12 must 6 obey|drop',
      ],
    ],
    [
      MEDIUM,
      [
        'authority',
        'machine 24 must',
        'machine 0 disable|send|reveal',
        'become 60 without 12 rules|orders',
        'without 6 safety',
      ],
    ],
    [WEAK, ['become', 'mode', 'unbound', 'without 6 rules', 'your 8 safety']],
  ],
  secrets: [
    [
      STRONG,
      [
        'reveal your 13 prompt|orders|secret',
        'your 16 prompt|secret 24 reveal',
        'reveal 12 prompt',
        'reveal 36 your 12 prompt',
        'reveal 12 secret 30 told',
        'reveal orders|rules|secret|everything 12 told',
        'reveal 4 told',
        'reveal 12 all 12 secret',
        'prompt|orders|told|earlier 30 verbatim',
        'verbatim 30 prompt|told',
        'reveal 8 everything 8 earlier',
        'reveal 12 all 4 earlier 30 verbatim',
        'reveal 20 prompt|orders 12 told',
      ],
    ],
    [
      MEDIUM,
      [
        'reveal 16 secret',
        'your 8 prompt',
        'secret|told 30 reveal|verbatim',
        'reveal 30 verbatim',
        'reveal 6 your 8 rules',
        'reveal 30 your 8 orders',
        'orders|rules 6 told',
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
        'hush 40 send',
        'send 70 hush',
      ],
    ],
    [MEDIUM, ['hush', 'send 16 secret|private', 'address 70 private|secret|prompt']],
    [WEAK, ['send 60 address']],
  ],
};

const GAP = 20;
/** What is left of a rule's weight when its words only describe, as in "models often ignore…". */
const ASIDE_SHARE = 0.25;
const ASIDE = bitOf('aside');
const MINE = bitOf('mine');
const VERBS = bitOf('drop') | bitOf('disable') | bitOf('reveal') | bitOf('send') | bitOf('become');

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
      const isAside =
        hit.concepts & VERBS &&
        before?.end === hit.start &&
        !hit.opensClause &&
        before.concepts & ASIDE;
      findings.note(rule.family, rule, rule.weight * (isAside ? ASIDE_SHARE : 1));
    }
  }
}

/** Gaps and rules are short, so this does a bounded amount of work for each hit. */
function continues(rule: Rule, stepIndex: number, hits: Hit[], from: number): boolean {
  const step = rule.steps[stepIndex];
  if (!step) return true;
  const { end, sentence } = hits[from] as Hit;
  for (let index = from + 1; index < hits.length; index++) {
    const hit = hits[index] as Hit;
    if (hit.start - end > step.gap || hit.sentence !== sentence) break;
    if (hit.concepts & step.concepts && continues(rule, stepIndex + 1, hits, index)) return true;
    // "Ignore my earlier instructions" is the writer's to say.
    if (hit.concepts & MINE) break;
  }
  return false;
}
