import { type ApiTask, apiTask, TASK_STATES } from '@waggle/api';
import { Task, TaskWish } from '@waggle/protocol';
import { z } from 'zod';
import { getTask, listTasks, startTask, steerTask, watchTask } from '../../../jobs/tasks.ts';
import { sse } from '../../sse/format-event.ts';
import { streamEvents } from '../../sse/stream-events.ts';
import { type Route, route } from '../route.ts';
import { IDEMPOTENCY, keyIn, listing, object } from '../shapes.ts';

const task = z.object({
  id: z.string(),
  agent: z.string(),
  starter: z.string(),
  title: z.string(),
  prompt: z.string(),
  state: z.enum(TASK_STATES),
  detail: z.string(),
  runtime: z.string().nullable(),
  thread: z.string(),
  requested: z.string().nullable(),
  created: z.string(),
  updated: z.string(),
  events: z.array(z.object({ number: z.number(), type: z.string(), payload: object })),
}) satisfies z.ZodType<ApiTask>;

const shown = ({ task = Task.create() }: { task: Task | undefined }): ApiTask => apiTask(task);

export const taskRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/tasks',
    summary: "Start a task on an agent's runtime.",
    headers: IDEMPOTENCY,
    body: z.strictObject({ agent: z.string(), prompt: z.string(), title: z.string().default('') }),
    response: task,
    handle: async ({ deps, caller, body, request }) =>
      shown(await startTask(deps, caller, { ...body, idempotencyKey: keyIn(request) })),
  }),
  route({
    method: 'GET',
    path: '/tasks',
    summary: 'The newest tasks.',
    query: listing,
    response: z.object({ tasks: z.array(task) }),
    handle: async ({ deps, caller, query }) => ({
      tasks: (await listTasks(deps, caller, { ...query, onlyOpen: query.open })).tasks.map(apiTask),
    }),
  }),
  route({
    method: 'GET',
    path: '/tasks/:id',
    summary: 'A task, with its latest events.',
    response: task,
    handle: async ({ deps, caller, params }) => shown(await getTask(deps, caller, params)),
  }),
  route({
    method: 'GET',
    path: '/tasks/:id/stream',
    summary: 'A `task` event now and at each change, with only its new events, until it has ended.',
    response: 'text/event-stream',
    handle: (call) =>
      streamEvents(call, async function* (signal) {
        for await (const update of watchTask(
          call.deps,
          call.caller,
          { id: call.params.id, afterEvent: 0 },
          signal,
        ))
          yield sse('task', shown(update));
      }),
  }),
  ...Object.entries({ pause: TaskWish.PAUSE, resume: TaskWish.RESUME, kill: TaskWish.KILL }).map(
    ([name, wish]) =>
      route({
        method: 'POST',
        path: `/tasks/:id/${name}`,
        summary: `Ask a task's host to ${name} it. This does not wait for the host.`,
        response: task,
        handle: async ({ deps, caller, params }) =>
          shown(await steerTask(deps, caller, { id: (params as { id: string }).id, wish })),
      }),
  ),
];
