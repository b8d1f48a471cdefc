import { distance } from 'fastest-levenshtein';

/** A sentence that offers the nearest known names, or nothing when none is near. */
export function didYouMean(typed: string, known: Iterable<string>): string {
  const reach = Math.max(2, Math.floor(typed.length / 3));
  const near: [name: string, edits: number][] = [];
  for (const name of known) {
    const edits = distance(typed.slice(0, 100), name);
    if (edits <= reach || (typed.length > 2 && name.includes(typed))) near.push([name, edits]);
  }
  const names = near.sort((a, b) => a[1] - b[1]).slice(0, 3);
  return names.length > 0 ? `Did you mean ${names.map(([name]) => name).join(' or ')}?` : '';
}
