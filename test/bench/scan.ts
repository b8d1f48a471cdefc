import { readFileSync } from 'node:fs';
import { LIMITS } from '@waggle/model';
import { Scanner } from '@waggle/scanner';
import { ROOT } from '../harness/sandbox.ts';
import type { Reading, Scenario } from './scenario.ts';

const UNIT = 512;
const TOTAL_BYTES = 16 * LIMITS.bodyBytes;

/** Milliseconds for each 512 bytes, in texts of one size. The talk is dense with the scanner's words. */
async function timePerUnit(bytes: number): Promise<Reading> {
  const lines = readFileSync(`${ROOT}/test/data/office-talk.jsonl`, 'utf8').trim().split('\n');
  const talk = Buffer.alloc(TOTAL_BYTES, lines.map((line) => JSON.parse(line).text).join(' '));
  const texts = Array.from({ length: TOTAL_BYTES / bytes }, (_, i) =>
    talk.toString('utf8', i * bytes, (i + 1) * bytes),
  );
  const scanner = new Scanner({ threshold: 0.5, patterns: [] });
  const started = performance.now();
  for (const text of texts) scanner.scan(text);
  return { value: (performance.now() - started) / (TOTAL_BYTES / UNIT) };
}

/** A ratio near 1 means that time grows in step with length. */
export const scan: Scenario = {
  unit: 'ms for each 512 bytes',
  ours: () => timePerUnit(LIMITS.bodyBytes),
  baseline: () => timePerUnit(UNIT),
};
