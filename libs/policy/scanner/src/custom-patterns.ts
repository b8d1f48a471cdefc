import { messageOf, quote, WaggleError } from '@waggle/model';
import { RE2JS } from 're2js';
import type { Findings } from './findings.ts';
import { INVISIBLE, plainForm } from './look-alikes.ts';

export interface CustomPattern {
  readonly name: string;
  /** RE2's syntax, which has nothing that needs backtracking. Case is ignored. */
  readonly pattern: string;
  readonly weight: number;
}

/** Compiles the operator's patterns. Each is tried on the original text and on its plain form. */
export function compileCustomPatterns(
  patterns: CustomPattern[],
): (text: string, findings: Findings) => void {
  const compiled = patterns.map(({ name, pattern, weight }) => {
    try {
      return { name, weight, program: RE2JS.compile(pattern, RE2JS.CASE_INSENSITIVE) };
    } catch (error) {
      throw new WaggleError(
        'invalid_input',
        `scan.patterns: ${quote(name)} is not an RE2 pattern (${messageOf(error)}). RE2 has no look-around or back-references.`,
      );
    }
  });
  return (text, findings) => {
    if (compiled.length === 0) return;
    const forms = new Set([text, plainForm(text.replace(INVISIBLE, '')).replace(/\s+/g, ' ')]);
    for (const { name, weight, program } of compiled) {
      if ([...forms].some((form) => program.test(form))) findings.note(name, program, weight);
    }
  };
}
