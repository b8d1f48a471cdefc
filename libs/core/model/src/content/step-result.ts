import { checkLimit, LIMITS } from '../limits.ts';
import { depthOf } from './content.ts';

/** Less than a context's limit, because the value is nested in the next step's context. */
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

/** Turns a reply's text into a step's result. JSON is kept as it is, and any other text becomes a JSON string. */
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
