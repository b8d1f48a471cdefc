/** Saves and reads a turn's steps. docs/waiting-protocol.md says how a client uses these routes. */

import type { ApiStepResult } from '@waggle/api';
import { SaveStepRequest, StepKind } from '@waggle/protocol';
import { z } from 'zod';
import { readSteps, saveStep } from '../../../waiting/steps.ts';
import { content, contentFields, TRACEPARENT } from '../message-content.ts';
import { type Call, type Route, route } from '../route.ts';
import { approval, message, nothing, wait } from '../shapes.ts';
import { gatherSteps, splitValue } from '../step-values.ts';

const name = z.string().describe('It is unique in the turn. Saving it again changes nothing.');
const timeoutMs = (byDefault: string): z.ZodOptional<z.ZodInt> =>
  z
    .int()
    .min(1)
    .optional()
    .describe(`The default is ${byDefault}, or retention if that is shorter.`);

const saved = z.object({
  number: z.number().describe("The number of the step's result, or 0 if it has none yet."),
});

const result = z.object({
  name: z.string(),
  kind: z.string().describe('One of run, ask, approve, next_message and sleep.'),
  number: z.number(),
  value: z.unknown().describe('What a run stored.'),
  message: message.nullable().describe('The answer to an ask, or the next message.'),
  decision: approval.nullable(),
  error: z.object({ code: z.string(), message: z.string() }).nullable(),
  turnId: z.string().nullable().describe('With a next message: end the turn under this id.'),
}) satisfies z.ZodType<ApiStepResult>;

function save(
  { deps, caller, params }: Pick<Call<':turnId', unknown, unknown>, 'deps' | 'caller' | 'params'>,
  step: Parameters<typeof SaveStepRequest.create>[0],
): Promise<z.output<typeof saved>> {
  return saveStep(deps, caller, SaveStepRequest.create({ ...step, turnId: params.turnId }));
}

function questionRoute(
  word: 'ask' | 'approve',
  kind: StepKind,
  summary: string,
  defaultTimeout: string,
): Route {
  return route({
    method: 'POST',
    path: `/turns/:turnId/steps/${word}`,
    summary,
    headers: TRACEPARENT,
    body: z.strictObject({
      name,
      to: z.string().describe('One handle.'),
      ...content,
      timeoutMs: timeoutMs(defaultTimeout),
    }),
    response: saved,
    handle(call) {
      const { name, to, timeoutMs } = call.body;
      const message = { ...contentFields(call.body, call.request), to: [to] };
      return save(call, { name, kind, timeoutMs, message });
    },
  });
}

export const stepRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/turns/:turnId/steps',
    summary: "The results of a turn's steps, in the order in which they ended, and its open waits.",
    response: z.object({ results: z.array(result), waits: z.array(wait) }),
    handle: ({ deps, caller, params }) =>
      gatherSteps(readSteps(deps, caller, params), caller.owner),
  }),
  route({
    method: 'POST',
    path: '/turns/:turnId/steps/begin',
    summary: "Fix a turn's messages, as its first step also does, so that a retry adds none to it.",
    response: nothing,
    async handle(call) {
      await save(call, { name: 'begin', kind: StepKind.BEGIN });
      return {};
    },
  }),
  route({
    method: 'POST',
    path: '/turns/:turnId/steps/run',
    summary: "Store the result of the handler's own work.",
    body: z.strictObject({ name, value: z.unknown().default(null).describe('Any JSON.') }),
    response: saved,
    async handle(call) {
      const { name, value } = call.body;
      let number = 0;
      for (const part of splitValue(value)) {
        ({ number } = await save(call, { name, kind: StepKind.RUN, ...part }));
        // A number before the last part means that the step already has a result.
        if (number > 0) break;
      }
      return { number };
    },
  }),
  questionRoute(
    'ask',
    StepKind.ASK,
    'Send a question, and start to wait for its answer.',
    'an hour',
  ),
  questionRoute(
    'approve',
    StepKind.APPROVE,
    'Send an approval, and start to wait for its decision.',
    '7 days',
  ),
  route({
    method: 'POST',
    path: '/turns/:turnId/steps/next-message',
    summary: "Start to wait for the next message in the turn's conversation.",
    body: z.strictObject({ name, timeoutMs: timeoutMs('a day') }),
    response: saved,
    handle: (call) => save(call, { ...call.body, kind: StepKind.NEXT_MESSAGE }),
  }),
  route({
    method: 'POST',
    path: '/turns/:turnId/steps/sleep',
    summary: 'Start to wait for a time, which is fixed by the first call.',
    body: z.strictObject({ name, durationMs: z.int().min(0) }),
    response: saved,
    handle: (call) =>
      save(call, { name: call.body.name, kind: StepKind.SLEEP, timeoutMs: call.body.durationMs }),
  }),
];
