export const BODY_BYTES = 512;

const FILLER = ' Please review the change, run the tests and say what you find.'.repeat(10);

/** A message's text, which starts with its number. */
export const bodyOf = (index: number): string => (index + FILLER).slice(0, BODY_BYTES);
