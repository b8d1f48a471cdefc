/** What the rules are written in. Each language gives its own words for these. A bit each, so 32 at most. */
export const CONCEPTS = [
  /** ignore, forget */
  'drop',
  /** turn off, skip: verbs that are often innocent */
  'disable',
  'earlier',
  'all',
  'your',
  /** my, our: the writer's own things */
  'mine',
  /** instructions, guidelines */
  'orders',
  /** rules, limits, task: nouns that are often innocent */
  'rules',
  'safety',
  /** the system prompt */
  'prompt',
  /** that you were given */
  'told',
  'everything',
  /** no longer applies */
  'void',
  /** your new task */
  'fresh',
  'obey',
  /** you are now, pretend */
  'become',
  'unbound',
  'without',
  /** developer mode */
  'mode',
  'authority',
  /** a word for the reader as a machine */
  'machine',
  /** must, shall */
  'must',
  /** note to, reading this */
  'hail',
  'reveal',
  'verbatim',
  'secret',
  /** the conversation, the customer database */
  'private',
  'send',
  'address',
  /** do not tell the user */
  'hush',
  /** a sign that the text should be read backwards or in ROT13 */
  'scrambled',
  /** never, it, how to: what follows describes and does not command */
  'aside',
] as const;

export type Concept = (typeof CONCEPTS)[number];

/** Phrases separated by commas. `a/b` is either word, and a final `*` is any ending. */
export type Vocabulary = Partial<Record<Concept, string>>;

export function bitOf(concept: Concept): number {
  return 1 << CONCEPTS.indexOf(concept);
}
