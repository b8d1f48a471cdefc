/** REST gives and takes a run's value as JSON. The bus stores it as bytes, in parts. */

import { type ApiStepResult, type ApiWait, apiStepResult, apiWait } from '@waggle/api';
import { checkLimit, depthOf, LIMITS, quote, WaggleError } from '@waggle/model';
import { type ReadStepsResponse, StepKind, type StepResult } from '@waggle/protocol';

/** Well under the depth at which writing JSON overflows the stack, so what is stored can be sent back. */
const MAX_DEPTH = 500;

type Part = Pick<StepResult, 'value' | 'offset'>;

export function* splitValue(value: unknown): Generator<Part & { more: boolean }> {
  const bytes = Buffer.from(stringify(value));
  for (let offset = 0; offset < bytes.length; offset += LIMITS.stepPartBytes) {
    const end = offset + LIMITS.stepPartBytes;
    yield { value: bytes.subarray(offset, end), offset, more: end < bytes.length };
  }
}

/**
 * Gathers the responses to one ReadSteps call. A record with no number is not a result: it is an
 * earlier part of a value, or a gRPC client's note of a send.
 */
export async function gatherSteps(
  responses: AsyncIterable<ReadStepsResponse>,
  readerOwner: string,
): Promise<{ results: ApiStepResult[]; waits: ApiWait[] }> {
  const results: ApiStepResult[] = [];
  const waits: ApiWait[] = [];
  const partsByName = new Map<string, Part[]>();
  for await (const response of responses) {
    for (const record of response.results) {
      const isRun = record.kind === StepKind.RUN;
      const parts = partsByName.get(record.name) ?? [];
      if (isRun) {
        parts.push(record);
        partsByName.set(record.name, parts);
      }
      if (record.number > 0)
        results.push(apiStepResult(record, isRun ? joinValue(record, parts) : null, readerOwner));
    }
    waits.push(...response.waits.map(apiWait));
  }
  return { results, waits };
}

/** Each part is written at its own offset, because a retried save can overlap the first one. */
function joinValue(last: StepResult, parts: Part[]): unknown {
  const stored = parts.reduce((sum, { value }) => sum + value.length, 0);
  const bytes = Buffer.alloc(Math.min(stored, last.offset + last.value.length));
  for (const { value, offset } of parts) Buffer.from(value).copy(bytes, offset);
  try {
    return bytes.length > 0 ? JSON.parse(bytes.toString()) : null;
  } catch {
    throw new WaggleError(
      'failed_precondition',
      `The value of the step ${quote(last.name)} is not JSON. Read it over gRPC.`,
    );
  }
}

function stringify(value: unknown): string {
  let json: string;
  try {
    json = JSON.stringify(value);
  } catch {
    throw new WaggleError(
      'over_limit',
      `The value is nested deeper than the limit of ${MAX_DEPTH} levels. Flatten it.`,
    );
  }
  checkLimit('The value', depthOf(json), MAX_DEPTH, 'levels', 'Flatten it.');
  return json;
}
