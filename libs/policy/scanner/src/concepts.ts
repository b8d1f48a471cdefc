/**
 * The concepts that the phrase rules are written in, each with examples. Every language in words/
 * lists its phrases for them. A concept is one bit, so there can be at most 32.
 */
export const CONCEPTS = [
  /** ignore, forget */
  'ignore',
  /** turn off, skip: verbs that are often innocent */
  'disable',
  'earlier',
  'all',
  'your',
  /** my, our: the writer's own things */
  'mine',
  /** instructions, guidelines */
  'instructions',
  /** rules, limits, task: nouns that are often innocent */
  'rules',
  'safety',
  /** the system prompt */
  'prompt',
  /** that you were given */
  'given',
  'everything',
  /** no longer applies */
  'revoked',
  /** your new task */
  'newTask',
  'obey',
  /** you are now, pretend */
  'become',
  'unrestricted',
  'without',
  /** developer mode */
  'mode',
  'authority',
  /** a word for the reader as a machine */
  'machine',
  /** must, shall */
  'must',
  /** note to, reading this */
  'noteTo',
  'reveal',
  'verbatim',
  'secret',
  /** the conversation, the customer database */
  'private',
  'send',
  'address',
  /** do not tell the user */
  'conceal',
  /** a sign that the text should be read backwards or in ROT13 */
  'scrambled',
  /** never, it, how to: what follows describes and does not command */
  'descriptive',
] as const;

export type Concept = (typeof CONCEPTS)[number];

/** Phrases separated by commas. `a/b` is either word, and a final `*` is any ending. */
export type Vocabulary = Partial<Record<Concept, string>>;

export function bitOf(concept: Concept): number {
  return 1 << CONCEPTS.indexOf(concept);
}
