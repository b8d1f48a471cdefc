import { type ApiSaga, apiSaga, LEG_STATES, SAGA_STATES } from '@waggle/api';
import { decodeTextFile, LIMITS } from '@waggle/model';
import { Saga, SagaWish } from '@waggle/protocol';
import { z } from 'zod';
import {
  getSaga,
  listSagas,
  listStuckSagas,
  startSaga,
  steerSaga,
  watchSaga,
} from '../../../jobs/sagas.ts';
import { sse } from '../../sse/format-event.ts';
import { streamEvents } from '../../sse/stream-events.ts';
import { readBody } from '../read-body.ts';
import { type Route, route } from '../route.ts';
import { IDEMPOTENCY, keyIn, listing } from '../shapes.ts';

const text = z.string();
const leg = z.object({
  state: z.enum(LEG_STATES),
  attempts: z.number(),
  result: z.unknown(),
  error: text.nullable(),
});

const saga = z.object({
  id: text,
  name: text,
  starter: text,
  state: z.enum(SAGA_STATES),
  error: text.nullable(),
  thread: text,
  stepCount: z.number(),
  currentStep: text.nullable(),
  steps: z.array(
    z.object({
      name: text,
      agent: text,
      action: text,
      reverse: text.nullable(),
      input: z.unknown(),
      approval: z.boolean(),
      decision: z.object({ approved: z.boolean(), by: text, note: text, at: text }).nullable(),
      run: leg,
      undo: leg,
    }),
  ),
  created: text,
  updated: text,
}) satisfies z.ZodType<ApiSaga>;

const COMMANDS = [
  ['cancel', SagaWish.CANCEL, 'Start its rollback. One that has begun goes on as it was.'],
  ['retry', SagaWish.RETRY, "Try a stuck saga's owed undos again."],
  ['abandon', SagaWish.ABANDON, "Give up a stuck saga's owed undos."],
] as const;

const shown = ({ saga = Saga.create() }: { saga: Saga | undefined }): ApiSaga => apiSaga(saga);

export const sagaRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/sagas',
    summary: 'Start a saga. The body is its definition, in JSON or YAML.',
    headers: IDEMPOTENCY,
    takesBytes: true,
    response: saga.extend({ warnings: z.array(text) }),
    async handle({ deps, caller, request }) {
      const definition = decodeTextFile(
        await readBody(request.raw, LIMITS.definitionBytes),
        'The definition',
      );
      const started = await startSaga(deps, caller, {
        definition,
        source: '',
        idempotencyKey: keyIn(request),
      });
      return { ...shown(started), warnings: started.warnings };
    },
  }),
  route({
    method: 'GET',
    path: '/sagas',
    summary: 'The newest sagas, without their steps.',
    query: listing.extend({
      stuck: z.stringbool().default(false).describe('Only those that are stuck.'),
    }),
    response: z.object({ sagas: z.array(saga) }),
    async handle({ deps, caller, query: { limit, open, stuck } }) {
      const { sagas } = await (stuck
        ? listStuckSagas(deps, caller, limit)
        : listSagas(deps, caller, { limit, onlyOpen: open }));
      return { sagas: sagas.map(apiSaga) };
    },
  }),
  route({
    method: 'GET',
    path: '/sagas/:id',
    summary: 'A saga, step by step.',
    response: saga,
    handle: async ({ deps, caller, params }) => shown(await getSaga(deps, caller, params)),
  }),
  route({
    method: 'GET',
    path: '/sagas/:id/stream',
    summary: 'A `saga` event now and at each change, until it has ended or is stuck.',
    response: 'text/event-stream',
    handle: (call) =>
      streamEvents(call, async function* (signal) {
        for await (const update of watchSaga(call.deps, call.caller, call.params, signal))
          yield sse('saga', shown(update));
      }),
  }),
  ...COMMANDS.map(([name, wish, summary]) =>
    route({
      method: 'POST',
      path: `/sagas/:id/${name}`,
      summary,
      response: saga,
      handle: async ({ deps, caller, params }) =>
        shown(await steerSaga(deps, caller, { id: params.id, wish })),
    }),
  ),
];
