/**
 * Decides which of Kanban's frames are changes worth announcing. It does no I/O.
 *
 * It remembers the phase that was last announced for each task. Anything that shows another phase
 * is a change, whether it is a live frame or a snapshot after a gap, so nothing is announced twice
 * and no lasting change is missed.
 */

import { type Orchestrator, phaseOf } from '@waggle/channels/orchestrator';
import { z } from 'zod';
import type { Frame, Summary, WorkspaceState } from './frames.ts';

const ANNOUNCED = ['running', 'review', 'failed', 'interrupted'];
/** Leaves room in a message's context. */
const LONGEST_PROMPT = 10_000;

const taskRecord = z.object({
  phase: z.string(),
  /** When the task's session started. A new session is a new run, even in the same phase. */
  startedAt: z.number(),
  updatedAt: z.number(),
  /** In review, the turn that this review belongs to. A later one is another review. */
  turn: z.number(),
  changes: z.number(),
});
const savedBoard = z.object({
  epoch: z.string(),
  tasks: z.array(z.tuple([z.string(), taskRecord])),
});

type TaskRecord = z.output<typeof taskRecord>;

export interface BoardEvent {
  /** An idempotency key, which is the same if the change is found again, as after a crash. */
  readonly key: string;
  readonly orchestrator: Orchestrator;
}

export class Board {
  /**
   * When each task was reported ready for review, while its summary, which gives the reason, is
   * still to come.
   */
  readonly pendingReviews = new Map<string, number>();
  private readonly tasks: Map<string, TaskRecord>;
  private readonly epoch: string;
  private readonly summaries = new Map<string, Summary>();
  private cards = new Map<string, { prompt: string; column: string }>();
  private repoPath = '';
  /** The very first snapshot only sets the starting state, so nothing in it is announced. */
  private isNew: boolean;

  constructor(
    readonly workspace: string,
    saved: string | undefined,
    freshEpoch: string,
  ) {
    const remembered = parseSavedBoard(saved);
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

  apply(frame: Frame): BoardEvent[] {
    if (frame.type === 'snapshot')
      return frame.workspaceState ? this.applySnapshot(frame.workspaceState) : [];
    if (frame.type === 'error' || frame.workspaceId !== this.workspace) return [];
    if (frame.type === 'task_sessions_updated')
      return frame.summaries.flatMap((summary) =>
        summary ? this.applySummary(summary, frame.type) : [],
      );
    if (frame.type === 'workspace_state_updated') this.setCards(frame.workspaceState);
    else {
      const { phase = '', updatedAt = 0 } = this.tasks.get(frame.taskId) ?? {};
      const isLate = frame.triggeredAt > 0 && frame.triggeredAt < updatedAt;
      const isKnown = ['review', 'failed', 'interrupted'].includes(phase);
      if (!isKnown && !isLate) this.pendingReviews.set(frame.taskId, frame.triggeredAt);
    }
    return [];
  }

  /** Announces pending reviews without waiting any longer for their summaries. */
  flushReviews(ids: Iterable<string> = this.pendingReviews.keys()): BoardEvent[] {
    return [...ids].flatMap((taskId) => {
      const last = this.summaries.get(taskId);
      const updatedAt = Math.max(
        this.pendingReviews.get(taskId) ?? 0,
        this.tasks.get(taskId)?.updatedAt ?? 0,
      );
      return this.applySummary(
        { ...last, taskId, updatedAt, state: 'awaiting_review', reviewReason: null },
        'task_ready_for_review',
      );
    });
  }

  private applySnapshot(state: WorkspaceState): BoardEvent[] {
    this.setCards(state);
    const sessions = Object.values(state.sessions).filter((summary) => summary !== undefined);
    const events = sessions
      .toSorted((a, b) => a.updatedAt - b.updatedAt)
      .flatMap((summary) => this.applySummary(summary, 'snapshot'));
    events.push(...this.flushReviews());
    const present = new Set([...sessions.map(({ taskId }) => taskId), ...this.cards.keys()]);
    for (const map of [this.tasks, this.summaries])
      for (const id of map.keys()) if (!present.has(id)) map.delete(id);
    const wasNew = this.isNew;
    this.isNew = false;
    return wasNew ? [] : events;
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

  private applySummary(summary: Summary, frameType: string): BoardEvent[] {
    const { taskId, state, reviewReason, updatedAt } = summary;
    const readyAt = this.pendingReviews.get(taskId);
    const inReview = state === 'awaiting_review';
    // The task has moved on since it was reported ready, so that review is announced first.
    if (readyAt !== undefined && !inReview && updatedAt > readyAt)
      return [...this.flushReviews([taskId]), ...this.applySummary(summary, frameType)];
    if (inReview) this.pendingReviews.delete(taskId);

    const before = this.tasks.get(taskId);
    const phase = phaseOf(state, reviewReason);
    const startedAt = summary.startedAt ?? before?.startedAt ?? 0;
    const isSameRun = !!before && (before.startedAt === startedAt || before.startedAt === 0);
    // Ignores Kanban's own pseudo-tasks, and a summary that is older than the review already
    // announced.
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
    const event = readyAt !== undefined && inReview ? 'task_ready_for_review' : frameType;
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

function parseSavedBoard(saved: string | undefined): z.output<typeof savedBoard> | undefined {
  try {
    return savedBoard.parse(JSON.parse(saved ?? ''));
  } catch {
    return undefined;
  }
}
