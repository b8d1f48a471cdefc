import { checkLimit, LIMITS } from '../limits.ts';
import { depthOf } from './content.ts';

/** Leaves room for the context that it is passed on in. */
const DEEPEST = 24;

/** Throws if a step's input or result is too large or too deep to be passed on. */
export function checkStepValue(what: string, json: string): void {
  checkLimit(
    what,
    Buffer.byteLength(json),
    LIMITS.stepValueBytes,
    'bytes',
    'Pass a reference to the data instead.',
  );
  checkLimit(what, depthOf(json), DEEPEST, 'levels', 'Flatten it.');
}

/** A reply's text as a result: itself if it is JSON, and otherwise as a string. */
export function stepResult(body: string): string {
  let json = body.trim();
  try {
    JSON.parse(json);
  } catch {
    json = JSON.stringify(json);
  }
  checkStepValue('The result', json);
  return json;
}
