/** Pure: version 1 of the adapter contract, and the message that an event becomes. */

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

const STUCK = ['failed', 'interrupted', 'blocked'];
/** Kanban reports a crash as a review, with one of these as its reason. */
const BROKEN_OFF = new Map([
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

/** Who an event is from, when it came under an agent's or an owner's key. */
export const orchestratorIdentity = (handle: string): string => `orchestrator:${handle}`;

export function threadOf({ name, workspace, task }: Orchestrator): string {
  const key = name === 'symphony' ? (workspace?.key ?? task?.id) : (task?.id ?? workspace?.key);
  return key === undefined || key === null
    ? `orchestrator/${name.trim()}`
    : taskThread(String(key).trim());
}

/** What a state means for the one who reads of it: `review`, or else the state that it amounts to. */
export function phaseOf(state: string, reviewReason?: string | null): string {
  return state === 'awaiting_review' ? (BROKEN_OFF.get(reviewReason ?? '') ?? 'review') : state;
}

export function contentOf(given: Orchestrator): Omit<Content, 'refs'> {
  const { name, event, task } = given;
  const isReady = event === 'task_ready_for_review';
  const phase = phaseOf(task?.state ?? (isReady ? 'awaiting_review' : ''), task?.review_reason);
  const call = phase === 'review' ? 'handoff' : STUCK.includes(phase) ? 'blocking' : '';
  const { subject, lines } = name === 'symphony' ? symphonyText(given) : taskText(given, phase);
  return {
    subject: oneLine(`[${name}] ${subject}`.slice(0, LIMITS.subjectLength)),
    body: Object.entries(lines)
      .map(([label, value]) => (value ? `${label}: ${value}\n` : ''))
      .join(''),
    kind: call ? 'todo' : 'status',
    priority: phase === 'running' || phase === 'created' ? Priority.LOW : Priority.NORMAL,
    labels: [
      'orchestrator',
      `orchestrator:${name}`,
      task?.state ? `task-state:${task.state}` : '',
      call,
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
