/** The parts of Cline Kanban's WebSocket frames that we read, as of 0.1.59 to 0.1.70. */
import { parseWith } from '@waggle/config';
import { WaggleError } from '@waggle/model';
import { z } from 'zod';

const text = z.string().nullish();
const taskId = z.string().min(1).max(200);

const summary = z.object({
  taskId,
  state: z.string(),
  updatedAt: z.number().default(0),
  startedAt: z.number().nullish(),
  agentId: text,
  workspacePath: text,
  reviewReason: text,
  latestTurnCheckpoint: z.object({ turn: z.number() }).nullish(),
});

/** A malformed summary is dropped, so that the rest of its frame is still read. */
const lenient = summary.optional().catch(undefined);

const workspaceState = z.object({
  repoPath: text,
  board: z.object({
    columns: z.array(
      z.object({
        id: z.string(),
        cards: z.array(z.object({ id: z.string(), prompt: text }).catch({ id: '' })),
      }),
    ),
  }),
  sessions: z.record(z.string(), lenient).default({}),
});

const frames = [
  z.object({
    type: z.literal('snapshot'),
    currentProjectId: text,
    projects: z.array(z.object({ id: z.string() })).default([]),
    workspaceState: workspaceState.nullish(),
  }),
  z.object({ type: z.literal('workspace_state_updated'), workspaceId: z.string(), workspaceState }),
  z.object({
    type: z.literal('task_sessions_updated'),
    workspaceId: z.string(),
    summaries: z.array(lenient),
  }),
  z.object({
    type: z.literal('task_ready_for_review'),
    workspaceId: z.string(),
    taskId,
    triggeredAt: z.number().default(0),
  }),
  z.object({ type: z.literal('error'), message: z.string() }),
] as const;

export type Frame = z.output<(typeof frames)[number]>;
export type Summary = z.output<typeof summary>;
export type WorkspaceState = z.output<typeof workspaceState>;

/** Undefined for a type that says nothing of tasks. Throws for one that is malformed. */
export function readFrame(data: string): Frame | undefined {
  let value: { type?: unknown } | null;
  try {
    value = JSON.parse(data);
  } catch {
    throw new WaggleError('invalid_input', 'Kanban sent a frame that is not JSON.');
  }
  const schema = frames.find(({ shape }) => shape.type.value === value?.type);
  return schema && parseWith(schema, value, `Kanban's ${value?.type}`);
}
