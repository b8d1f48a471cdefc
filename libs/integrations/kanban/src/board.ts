/**
 * Pure: which of a board's frames are news.
 *
 * Each task has the phase that was last announced. Whatever says otherwise is a change, whether it is a
 * live frame or a snapshot after a gap, so nothing is said twice and nothing that lasted is missed.
 */

import { type Orchestrator, phaseOf } from '@waggle/channels/orchestrator';
import { z } from 'zod';
import type { Frame, Summary, WorkspaceState } from './frames.ts';

const ANNOUNCED = ['running', 'review', 'failed', 'interrupted'];
/** Leaves room in a message's context. */
const LONGEST_PROMPT = 10_000;

const known = z.object({
  phase: z.string(),
  /** Of the session. A new one is a new run, even in the same phase. */
  startedAt: z.number(),
  updatedAt: z.number(),
  /** In review, the turn that this review belongs to. A later one is another review. */
  turn: z.number(),
  changes: z.number(),
});
const memory = z.object({ epoch: z.string(), tasks: z.array(z.tuple([z.string(), known])) });

type Known = z.output<typeof known>;

export interface News {
  /** The same if the same change is found again, as after a crash. */
  readonly key: string;
  readonly orchestrator: Orchestrator;
}

export class Board {
  /** Tasks said to be ready, whose summary, with the reason, should follow in a moment. */
  readonly held = new Map<string, number>();
  private readonly tasks: Map<string, Known>;
  private readonly epoch: string;
  private readonly summaries = new Map<string, Summary>();
  private cards = new Map<string, { prompt: string; column: string }>();
  private repoPath = '';
  /** The very first snapshot is how things stand, and not news. */
  private isNew: boolean;

  constructor(
    readonly workspace: string,
    saved: string | undefined,
    freshEpoch: string,
  ) {
    const remembered = parseMemory(saved);
    this.tasks = new Map(remembered?.tasks);
    this.epoch = remembered?.epoch ?? freshEpoch;
    this.isNew = !remembered;
  }

  save(): string {
    return JSON.stringify({ epoch: this.epoch, tasks: [...this.tasks] });
  }

  /** Changes when `save` has something new worth keeping. */
  get version(): string {
    return Array.from(this.tasks, ([id, { changes, turn }]) => `${id} ${changes} ${turn}`).join();
  }

  apply(frame: Frame): News[] {
    if (frame.type === 'snapshot')
      return frame.workspaceState ? this.compare(frame.workspaceState) : [];
    if (frame.type === 'error' || frame.workspaceId !== this.workspace) return [];
    if (frame.type === 'task_sessions_updated')
      return frame.summaries.flatMap((summary) => (summary ? this.see(summary, frame.type) : []));
    if (frame.type === 'workspace_state_updated') this.setCards(frame.workspaceState);
    else {
      const { phase = '', updatedAt = 0 } = this.tasks.get(frame.taskId) ?? {};
      const isLate = frame.triggeredAt > 0 && frame.triggeredAt < updatedAt;
      const isKnown = ['review', 'failed', 'interrupted'].includes(phase);
      if (!isKnown && !isLate) this.held.set(frame.taskId, frame.triggeredAt);
    }
    return [];
  }

  /** Announces held reviews without their summaries. */
  release(ids: Iterable<string> = this.held.keys()): News[] {
    return [...ids].flatMap((taskId) => {
      const last = this.summaries.get(taskId);
      const updatedAt = Math.max(
        this.held.get(taskId) ?? 0,
        this.tasks.get(taskId)?.updatedAt ?? 0,
      );
      return this.see(
        { ...last, taskId, updatedAt, state: 'awaiting_review', reviewReason: null },
        'task_ready_for_review',
      );
    });
  }

  private compare(state: WorkspaceState): News[] {
    this.setCards(state);
    const sessions = Object.values(state.sessions).filter((summary) => summary !== undefined);
    const news = sessions
      .toSorted((a, b) => a.updatedAt - b.updatedAt)
      .flatMap((summary) => this.see(summary, 'snapshot'));
    news.push(...this.release());
    const present = new Set([...sessions.map(({ taskId }) => taskId), ...this.cards.keys()]);
    for (const map of [this.tasks, this.summaries])
      for (const id of map.keys()) if (!present.has(id)) map.delete(id);
    const wasNew = this.isNew;
    this.isNew = false;
    return wasNew ? [] : news;
  }

  private setCards({ board, repoPath }: WorkspaceState): void {
    this.repoPath = repoPath ?? '';
    this.cards = new Map(
      board.columns.flatMap(({ id: column, cards }) =>
        cards.map(
          ({ id, prompt }) =>
            [id, { column, prompt: prompt?.slice(0, LONGEST_PROMPT) ?? '' }] as const,
        ),
      ),
    );
  }

  private see(summary: Summary, frameType: string): News[] {
    const { taskId, state, reviewReason, updatedAt } = summary;
    const heldAt = this.held.get(taskId);
    const inReview = state === 'awaiting_review';
    // It has moved on since it was ready, so that review comes first.
    if (heldAt !== undefined && !inReview && updatedAt > heldAt)
      return [...this.release([taskId]), ...this.see(summary, frameType)];
    if (inReview) this.held.delete(taskId);

    const before = this.tasks.get(taskId);
    const phase = phaseOf(state, reviewReason);
    const startedAt = summary.startedAt ?? before?.startedAt ?? 0;
    const isSameRun = !!before && (before.startedAt === startedAt || before.startedAt === 0);
    // Kanban's own pseudo-tasks, and a summary from before what we know.
    if (
      taskId.startsWith('__') ||
      (isSameRun &&
        updatedAt > 0 &&
        updatedAt <= before.updatedAt &&
        before.phase === 'review' &&
        state === 'running')
    )
      return [];
    this.summaries.set(taskId, summary);

    const turn = summary.latestTurnCheckpoint?.turn ?? 0;
    const isRepeat =
      isSameRun && before.phase === phase && (phase !== 'review' || turn <= before.turn);
    if (isRepeat) {
      this.tasks.set(taskId, {
        ...before,
        startedAt,
        updatedAt: Math.max(updatedAt, before.updatedAt),
        turn: Math.max(turn, before.turn),
      });
      return [];
    }
    // A review's checkpoint may be taken after its first summary has gone out.
    const reviewTurn =
      phase === 'review' && isSameRun ? before.turn + 1 : phase === 'review' ? 2 : 0;
    const changes = (before?.changes ?? 0) + 1;
    this.tasks.set(taskId, {
      phase,
      startedAt,
      updatedAt,
      changes,
      turn: Math.max(turn, reviewTurn),
    });

    const card = this.cards.get(taskId);
    const isGone = card ? card.column === 'trash' : frameType === 'snapshot';
    if (isGone || !ANNOUNCED.includes(phase)) return [];
    const event = heldAt !== undefined && inReview ? 'task_ready_for_review' : frameType;
    return [
      {
        key: `kanban ${this.epoch} ${taskId} ${startedAt} ${changes} ${phase}`,
        orchestrator: this.describe(summary, event),
      },
    ];
  }

  private describe(
    { taskId, state, reviewReason, agentId, workspacePath }: Summary,
    event: string,
  ): Orchestrator {
    const { prompt, column } = this.cards.get(taskId) ?? {};
    return {
      version: 1,
      name: 'kanban',
      transport: 'bridge',
      event,
      workspace: { id: this.workspace, path: workspacePath || this.repoPath },
      task: {
        id: taskId,
        prompt: prompt || undefined,
        column,
        state,
        review_reason: (state === 'awaiting_review' && reviewReason) || undefined,
        agent_id: agentId ?? undefined,
      },
    };
  }
}

function parseMemory(saved: string | undefined): z.output<typeof memory> | undefined {
  try {
    return memory.parse(JSON.parse(saved ?? ''));
  } catch {
    return undefined;
  }
}
