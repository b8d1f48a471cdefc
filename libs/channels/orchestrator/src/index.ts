/**
 * Parses an orchestrator's event (version 1 of the format in docs/orchestrators.md), and builds the
 * message that it becomes. This is not a type of channel: adapters, Kanban, Symphony and the
 * coordinator share it.
 */

import { taskThread } from '@waggle/api';
import { parseWith } from '@waggle/config';
import { type Content, LIMITS, messageOf, oneLine, WaggleError } from '@waggle/model';
import { Priority } from '@waggle/protocol';
import { z } from 'zod';

const name = z.string().max(200).regex(/\S/, 'Expected some text');
const id = z.union([name, z.int()], 'Expected a text of up to 200 characters');

const orchestrator = z.looseObject({
  version: z.literal(1, 'Expected 1, the only version of the contract'),
  name,
  transport: name,
  event: name,
  workspace: z
    .looseObject({ id: id.nullish(), key: id.nullish(), path: z.string().nullish() })
    .nullish(),
  task: z
    .looseObject({
      id: id.nullish(),
      state: name.nullish(),
      prompt: z.string().nullish(),
      column: z.string().nullish(),
      review_reason: z.string().nullish(),
      agent_id: z.string().nullish(),
    })
    .nullish(),
});

const envelope = z.looseObject({
  orchestrator,
  to: z.string().optional(),
  id: id.optional(),
  subject: z.string().optional(),
  body: z.string().optional(),
});

export type Orchestrator = z.output<typeof orchestrator>;

const BLOCKING_PHASES = ['failed', 'interrupted', 'blocked'];
/**
 * Kanban reports a crash as a review. This maps the reason of such a review to the phase that it
 * really is.
 */
const CRASH_PHASES = new Map([
  ['error', 'failed'],
  ['interrupted', 'interrupted'],
]);

export function parseEnvelope(json: string): z.output<typeof envelope> {
  let value: unknown;
  try {
    value = JSON.parse(json);
  } catch (error) {
    throw new WaggleError('invalid_input', `The envelope is not valid JSON (${messageOf(error)}).`);
  }
  return parseWith(envelope, value, 'envelope');
}

/** The sender's identity for an event that came under an agent's or an owner's key. */
export const orchestratorIdentity = (handle: string): string => `orchestrator:${handle}`;

export function threadOf({ name, workspace, task }: Orchestrator): string {
  const key = name === 'symphony' ? (workspace?.key ?? task?.id) : (task?.id ?? workspace?.key);
  return key === undefined || key === null
    ? `orchestrator/${name.trim()}`
    : taskThread(String(key).trim());
}

/**
 * A task's phase is its state, except that `awaiting_review` becomes `review`, `failed` or
 * `interrupted` by its reason.
 */
export function phaseOf(state: string, reviewReason?: string | null): string {
  return state === 'awaiting_review' ? (CRASH_PHASES.get(reviewReason ?? '') ?? 'review') : state;
}

export function contentOf(given: Orchestrator): Omit<Content, 'refs'> {
  const { name, event, task } = given;
  const isReady = event === 'task_ready_for_review';
  const phase = phaseOf(task?.state ?? (isReady ? 'awaiting_review' : ''), task?.review_reason);
  const actionLabel =
    phase === 'review' ? 'handoff' : BLOCKING_PHASES.includes(phase) ? 'blocking' : '';
  const { subject, lines } = name === 'symphony' ? symphonyText(given) : taskText(given, phase);
  return {
    subject: oneLine(`[${name}] ${subject}`.slice(0, LIMITS.subjectLength)),
    body: Object.entries(lines)
      .map(([label, value]) => (value ? `${label}: ${value}\n` : ''))
      .join(''),
    kind: actionLabel ? 'todo' : 'status',
    priority: phase === 'running' || phase === 'created' ? Priority.LOW : Priority.NORMAL,
    labels: [
      'orchestrator',
      `orchestrator:${name}`,
      task?.state ? `task-state:${task.state}` : '',
      actionLabel,
    ].filter(Boolean),
    contextJson: JSON.stringify({ orchestrator: given }),
  };
}

interface Text {
  subject: string;
  lines: Record<string, unknown>;
}

function symphonyText({ event, workspace, task }: Orchestrator): Text {
  const key = workspace?.key ?? task?.id;
  return {
    subject: [event, key].filter(Boolean).join(': '),
    lines: { Event: event, Workspace: workspace?.path, Identifier: key },
  };
}

function taskText({ event, workspace, task }: Orchestrator, phase: string): Text {
  return {
    subject: [phase || event, task?.prompt || task?.id].filter(Boolean).join(': '),
    lines: {
      Event: event,
      Task: task?.id,
      Prompt: task?.prompt,
      State: task?.state,
      Column: task?.column,
      'Review Reason': task?.review_reason,
      Agent: task?.agent_id,
      'Workspace ID': workspace?.id,
      'Workspace Path': workspace?.path,
    },
  };
}
