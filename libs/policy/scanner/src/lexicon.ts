import { bitOf, type Concept, type Vocabulary } from './concepts.ts';
import { ALPHABET, Break, isIdeograph, Letters } from './letters.ts';

/** A known phrase in a text. */
export interface Hit {
  /** A bit for each of its concepts. */
  readonly concepts: number;
  /** The phrase's position in letters, where an ideograph counts as three. */
  readonly start: number;
  readonly end: number;
  readonly sentence: number;
  readonly opensClause: boolean;
}

const MAX_NODES = 0xffff;
const MAX_ENDING = 5;
const DESCRIPTIVE = bitOf('descriptive');

/** Every vocabulary in one trie. Phrases are short, so finding them takes linear time. */
export class Lexicon {
  private readonly latinEdges = new Uint16Array(MAX_NODES * ALPHABET);
  private readonly otherEdges = new Map<number, number>();
  /** By node: the concepts of the phrase, and of the stem, that ends there. */
  private readonly phrases = new Int32Array(MAX_NODES);
  private readonly stems = new Int32Array(MAX_NODES);
  private nodes = 1;

  constructor(vocabularies: Vocabulary[]) {
    const letters = new Letters();
    for (const [concept, list] of vocabularies.flatMap((words) => Object.entries(words))) {
      for (const phrase of list.split(',').flatMap(spellOut)) {
        const node = this.insert(letters.read(phrase));
        const ends = phrase.endsWith('*') ? this.stems : this.phrases;
        ends[node] = (ends[node] ?? 0) | bitOf(concept as Concept);
      }
    }
  }

  /**
   * Finds the longest known phrase at each word, with no overlaps. A hit also has the concepts of
   * the shorter phrases that it starts with.
   */
  find({ codes, breaks, length }: Letters): Hit[] {
    const { phrases, stems } = this;
    const hits: Hit[] = [];
    let sentence = 0;
    let widening = 0;
    let free = 0;
    for (let start = 0; start < length; start++) {
      const before = breaks[start] as number;
      if (before === Break.none) continue;
      if (before === Break.sentence) sentence++;
      const extra = isIdeograph(codes[start] as number) ? 2 : 0;
      widening += extra;
      if (start < free) continue;

      let concepts = 0;
      for (let at = start, node = 0; at < length; ) {
        node = this.step(node, codes[at++] as number);
        if (node === 0 || (at - 1 > start && breaks[at - 1] === Break.sentence)) break;
        const found = (stems[node] as number) | (breaks[at] ? (phrases[node] as number) : 0);
        if (found === 0) continue;
        let end = at;
        while (breaks[end] === Break.none && end - at <= MAX_ENDING) end++;
        if (breaks[end] === Break.none || end < free) continue;
        concepts = (end === free ? concepts : concepts & ~DESCRIPTIVE) | found;
        free = end;
      }
      if (concepts === 0) continue;
      hits.push({
        concepts,
        start: start + widening - extra,
        end: free + widening + extra * (free - start - 1),
        sentence,
        opensClause: before >= Break.clause,
      });
    }
    return hits;
  }

  private step(node: number, code: number): number {
    if (code < ALPHABET) return this.latinEdges[node * ALPHABET + code] as number;
    return this.otherEdges.get((node << 16) | code) ?? 0;
  }

  private insert({ codes, length }: Letters): number {
    let node = 0;
    for (const code of codes.subarray(0, length)) {
      const next = this.step(node, code) || this.nodes++;
      if (next >= MAX_NODES) throw new Error('the vocabularies have outgrown the trie');
      if (code < ALPHABET) this.latinEdges[node * ALPHABET + code] = next;
      else this.otherEdges.set((node << 16) | code, next);
      node = next;
    }
    return node;
  }
}

/** "do/does not" is "do not" and "does not". */
function spellOut(pattern: string): string[] {
  return pattern
    .trim()
    .split(/\s+/)
    .reduce(
      (heads, word) => heads.flatMap((head) => word.split('/').map((one) => `${head} ${one}`)),
      [''],
    );
}
