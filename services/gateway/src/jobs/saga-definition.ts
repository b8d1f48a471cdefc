/** Reads a saga's definition. Every fault is named with its line. docs/sagas.md describes the format. */
import { settings, settingsError, YamlDocument } from '@waggle/config';
import { checkLimit, checkStepValue, LIMITS, messageOf, WaggleError } from '@waggle/model';
import { Saga } from '@waggle/protocol';
import { z } from 'zod';

const { DAY, duration, flag, HOUR, handle, integer, matching, oneOf, SECOND, section } = settings;
const MAX_STEPS = 50;
/** The longest timeout, chosen to fit in a 32-bit count of milliseconds. */
const LONGEST = 30 * DAY;
/** Long enough for a person who is away for some days, and the same as for a turn's approval. */
const APPROVAL_TIMEOUT = 7 * DAY;

const name = matching(
  'a name of up to 64 letters, digits, spaces and . _ / -',
  /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_ ./-]{0,63}$/u,
);

const REVERSE = 'true, false or the name of an action';
const step = section({
  name: name.optional(),
  agent: handle,
  action: name,
  input: z.unknown().optional(),
  reverse: z.preprocess(
    (given) => (given === false || given === null ? undefined : given),
    z
      .union([z.literal(true), name], REVERSE)
      .refine((given) => given === true || !/^(yes|no|on|off|true|false)$/i.test(given), REVERSE)
      .optional(),
  ),
  approval: flag.default(false),
  break: flag.default(true),
  timeout: duration(1, LONGEST).optional(),
  retry: section({
    attempts: integer(1, 100).default(3),
    backoff: duration(0, DAY).default(SECOND),
    maxBackoff: duration(0, DAY).optional(),
  }).prefault({}),
});

const definition = section({
  name: name.default('saga'),
  timeout: duration(1, LONGEST).optional(),
  onUndoFailure: oneOf('continue', 'halt').default('continue'),
  steps: z
    .array(step, 'a list of steps')
    .min(1, 'a list of at least one step')
    .max(MAX_STEPS, `a list of at most ${MAX_STEPS} steps`),
});

export interface Definition {
  readonly saga: Saga;
  /** Where a step's agent is written. */
  placeOfAgent(step: number): string;
}

export function readDefinition(text: string, source: string): Definition {
  checkLimit(
    'The definition',
    Buffer.byteLength(text),
    LIMITS.definitionBytes,
    'bytes',
    'Pass references to bulky data instead.',
  );
  const yaml = new YamlDocument(text, source, 'core');
  const value = yaml.toValue();
  const { data, error } = definition.safeParse(value);
  if (!data) throw settingsError(error.issues, value, (path) => yaml.at(path));

  const names = new Set<string>();
  let inputBytes = 0;
  const steps = data.steps.map(
    ({ agent, action, name = action, input, reverse, retry, approval, ...rest }, i) => {
      if (names.has(name))
        throw new WaggleError(
          'invalid_input',
          `${yaml.at(['steps', i])}: another step is called ${name}. Give each a \`name\` of its own.`,
        );
      names.add(name);
      if (approval && !rest.break)
        throw new WaggleError(
          'invalid_input',
          `${yaml.at(['steps', i, 'break'])}: an approval cannot have \`break: false\`, which would run the later steps after a rejection. Leave it out.`,
        );
      const inputJson = atPlace(yaml.at(['steps', i, 'input']), () => {
        const json = input === undefined ? '' : JSON.stringify(input, rejectInexactJson);
        checkStepValue('The input', json);
        // The total is checked too, because YAML aliases can expand to far more than was written.
        inputBytes += Buffer.byteLength(json);
        checkLimit(
          "The saga's input",
          inputBytes,
          LIMITS.definitionBytes,
          'bytes',
          'Pass references to bulky data instead.',
        );
        return json;
      });
      return {
        name,
        agent,
        action,
        inputJson,
        reverse: reverse === true ? action : reverse,
        breaks: rest.break,
        approval,
        timeoutMs: rest.timeout ?? (approval ? APPROVAL_TIMEOUT : HOUR),
        maxAttempts: retry.attempts,
        backoffMs: retry.backoff,
        maxBackoffMs: retry.maxBackoff ?? Math.max(retry.backoff, 60 * SECOND),
      };
    },
  );
  return {
    saga: Saga.create({
      name: data.name,
      timeoutMs: data.timeout,
      halts: data.onUndoFailure === 'halt',
      steps,
      stepCount: steps.length,
    }),
    placeOfAgent: (i) => yaml.at(['steps', i, 'agent']),
  };
}

/** Runs `work`, and puts the place in the definition before the text of any error. */
function atPlace<T>(place: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw withPlace(place, error);
  }
}

export function withPlace(place: string, error: unknown): WaggleError {
  const code =
    error instanceof WaggleError && error.code !== 'not_found' ? error.code : 'invalid_input';
  return new WaggleError(code, `${place}: ${messageOf(error).split('\n')[0]}`);
}

function rejectInexactJson(this: Record<string, unknown>, key: string, value: unknown): unknown {
  if ([Set, Map, Uint8Array].some((type) => this[key] instanceof type))
    throw new Error('The input has a YAML tag that JSON cannot hold. Use a list, a map or text.');
  if (
    typeof value !== 'number' ||
    (Number.isFinite(value) && (!Number.isInteger(value) || Number.isSafeInteger(value)))
  )
    return value;
  throw new Error('The input has a number that JSON cannot hold exactly. Put it in quotes.');
}
