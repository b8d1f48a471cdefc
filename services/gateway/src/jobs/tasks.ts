import { validateEventPayload } from '@waggle/adapter';
import { hasEnded } from '@waggle/api';
import { checkLimit, LIMITS, messageOf, oneLine, WaggleError } from '@waggle/model';
import {
  type GetTaskRequest,
  type GetTaskResponse,
  type ListTasksRequest,
  type ListTasksResponse,
  type Principal,
  type ReportTaskRequest,
  type ReportTaskResponse,
  Role,
  type StartTaskRequest,
  type StartTaskResponse,
  type SteerTaskRequest,
  type SteerTaskResponse,
  StoredTask,
  TaskState,
  TaskWish,
  type WatchAssignmentsResponse,
  type WatchTaskRequest,
  type WatchTaskResponse,
} from '@waggle/protocol';
import { resolveRecipients } from '../access/handles.ts';
import type { Dependencies } from '../dependencies.ts';
import {
  getJob,
  listJobs,
  possibleChanges,
  requireReachable,
  startJob,
  submitOrder,
  viewIn,
} from './jobs.ts';

const TITLE_LENGTH = 200;
const REPORT_BYTES = 512 * 1024;

export async function startTask(
  deps: Pick<Dependencies, 'config' | 'coordinator' | 'directory' | 'live' | 'store'>,
  caller: Principal,
  request: StartTaskRequest,
): Promise<StartTaskResponse> {
  const prompt = request.prompt.trim() ? request.prompt : request.title;
  if (!prompt.trim())
    throw new WaggleError('invalid_input', 'The task is blank. Give it a prompt.');
  checkLimit(
    'The prompt',
    Buffer.byteLength(prompt),
    LIMITS.promptBytes,
    'bytes',
    'Put the rest in a file that the agent can read.',
  );
  const [agent] = await resolveRecipients(deps.directory, caller, [request.agent]);
  // A task runs a program, so the agent must have the caller's owner. Being a contact is not
  // enough.
  if (agent?.role !== Role.AGENT || agent.owner !== caller.owner) {
    throw new WaggleError(
      'forbidden',
      `${agent?.handle} is not one of ${caller.owner}'s agents, so ${caller.handle} cannot give it tasks.`,
    );
  }
  await requireReachable(deps, caller, agent);

  const title = oneLine((request.title || prompt).trim().slice(0, TITLE_LENGTH));
  const task = {
    agent: agent.handle,
    starter: caller.handle,
    title,
    prompt,
    leaseMs: deps.config.tasks.lease,
  };
  const state = { $case: 'task', value: StoredTask.create({ task, agent: agent.id }) } as const;
  const { id, view, duplicate } = await startJob(deps, caller, {
    key: request.idempotencyKey,
    parties: [agent],
    state,
  });
  const started = viewIn('task', view, id);
  if (started.agent === agent.handle && started.prompt === prompt)
    return { task: started, duplicate };
  throw new WaggleError(
    'already_exists',
    `That key belongs to the task ${id}, which has another agent or prompt. Use a new key.`,
  );
}

export async function getTask(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  { id }: GetTaskRequest,
): Promise<GetTaskResponse> {
  return { task: await getJob(deps, caller, 'task', id) };
}

export async function listTasks(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  request: ListTasksRequest,
): Promise<ListTasksResponse> {
  return { tasks: await listJobs(deps, caller, 'task', request) };
}

export async function* watchTask(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  { id, afterEvent }: WatchTaskRequest,
  signal: AbortSignal,
): AsyncGenerator<WatchTaskResponse> {
  let [seen, shown] = [afterEvent, ''];
  for await (const _ of possibleChanges(deps.coordinator.byJob, id, signal)) {
    const task = await getJob(deps, caller, 'task', id);
    const events = task.events.filter(({ number }) => number > seen);
    const snapshot = `${task.state} ${task.wishes}`;
    if (events.length > 0 || snapshot !== shown) yield { task: { ...task, events } };
    if (hasEnded(task)) return;
    [seen, shown] = [events.at(-1)?.number ?? seen, snapshot];
  }
}

export async function steerTask(
  deps: Pick<Dependencies, 'coordinator'>,
  caller: Principal,
  { id, wish }: SteerTaskRequest,
): Promise<SteerTaskResponse> {
  if (wish < TaskWish.PAUSE || wish > TaskWish.KILL)
    throw new WaggleError('invalid_input', 'The request has no wish. Set one of TaskWish.');
  return {
    task: viewIn(
      'task',
      (await submitOrder(deps, caller, 'task', id, { $case: 'taskWish', value: wish })).view,
      id,
    ),
  };
}

export async function* watchAssignments(
  deps: Pick<Dependencies, 'bus' | 'coordinator' | 'presence'>,
  caller: Principal,
  _: unknown,
  signal: AbortSignal,
): AsyncGenerator<WatchAssignmentsResponse> {
  const leave = deps.presence.enter(caller.id);
  try {
    for await (const _ of possibleChanges(deps.coordinator.byAwaited, caller.id, signal)) {
      const tasks = await listJobs(deps, caller, 'task', {
        limit: 100,
        onlyOpen: true,
        awaited: true,
      });
      yield { tasks: tasks.reverse() };
    }
  } finally {
    leave();
  }
}

export async function reportTask(
  deps: Pick<Dependencies, 'coordinator' | 'store'>,
  caller: Principal,
  report: ReportTaskRequest,
): Promise<ReportTaskResponse> {
  const { id, host, runtime, events, ended } = report;
  if (
    !/^[\w-]{1,64}$/.test(host) ||
    runtime.length > LIMITS.nameLength ||
    ![0, TaskState.KILLED, TaskState.INTERRUPTED].includes(ended)
  ) {
    throw new WaggleError(
      'invalid_input',
      'A report needs a host of up to 64 letters and digits, a short runtime, and no end but killed or interrupted.',
    );
  }
  let bytes = 0;
  for (const { type, payloadJson } of events) {
    const size = Buffer.byteLength(payloadJson);
    bytes += size + 100;
    checkLimit('An event', size, LIMITS.eventBytes, 'bytes', 'Split it.');
    checkLimit('The report', bytes, REPORT_BYTES, 'bytes', 'Split it.');
    try {
      validateEventPayload(type, JSON.parse(payloadJson));
    } catch (error) {
      throw new WaggleError('invalid_input', messageOf(error));
    }
  }
  deps.store.admit(bytes / 2, true);
  const value = {
    ...report,
    runtime: oneLine(runtime),
    problem: report.problem.slice(0, LIMITS.reasonLength),
  };
  return {
    task: viewIn(
      'task',
      (await submitOrder(deps, caller, 'task', id, { $case: 'taskReport', value })).view,
      id,
    ),
  };
}
