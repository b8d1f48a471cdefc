export interface Findings {
  lost: string[];
  duplicated: string[];
  reordered: string[];
}

/** Adds to `findings` each way in which `numbers` differs from 0, 1, … `count - 1`. */
export function compareNumbers(
  what: string,
  numbers: number[],
  count: number,
  findings: Findings,
): void {
  const missing = new Set(Array.from({ length: count }, (_, i) => i));
  let highest = -1;
  for (const number of numbers) {
    if (!missing.delete(number)) findings.duplicated.push(`${what}: an extra ${number}`);
    else if (number < highest) findings.reordered.push(`${what}: ${number} after ${highest}`);
    else highest = number;
  }
  for (const number of missing) findings.lost.push(`${what}: no ${number}`);
}
