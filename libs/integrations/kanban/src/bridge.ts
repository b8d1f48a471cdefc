/** Follows one Kanban workspace, through disconnects, and delivers its events in order. */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '@waggle/async';
import { hasCode, messageOf, quote, WaggleError } from '@waggle/model';
import { Board, type BoardEvent } from './board.ts';
import { type Frame, readFrame } from './frames.ts';
import { KanbanSocket } from './socket.ts';

/** How long a "ready for review" frame waits for its summary, which Kanban batches for 150 ms. */
const SUMMARY_WAIT_MS = 300;
const IDLE_MS = 60_000;
const TRANSIENT_CODES = [
  'unavailable',
  'rate_limited',
  'overloaded',
  'store_full',
  'internal',
] as const;

export interface BridgeOptions {
  readonly url: string;
  /** The default is the project that is open in Kanban at the first connection. */
  readonly workspaceId?: string | undefined;
  readonly token?: string | undefined;
  readonly reconnectMs: number;
  readonly signal: AbortSignal;
  /**
   * Loads what was last announced for a workspace. That state is saved only after its events are
   * delivered.
   */
  load(workspace: string): Promise<string | undefined>;
  save(workspace: string, state: string): Promise<void>;
  deliver(envelopeJson: string, key: string): Promise<void>;
  onConnected(workspace: string): void;
  /** Reports a problem that does not stop the bridge. */
  onProblem(problem: string): void;
}

/**
 * Runs until the signal aborts. Throws for a wrong workspace, and if the bus will never take its
 * messages.
 */
export function runBridge(options: BridgeOptions): Promise<void> {
  return new Bridge(options).run();
}

class Bridge {
  private readonly url: URL;
  private workspace: string | undefined;
  private board: Board | undefined;
  private saved: string | undefined;

  constructor(private readonly options: BridgeOptions) {
    this.url = new URL(options.url);
    this.workspace = options.workspaceId || this.url.searchParams.get('workspaceId') || undefined;
  }

  async run(): Promise<void> {
    const { signal, token, reconnectMs, onProblem } = this.options;
    for (let failures = 0; !signal.aborted; ) {
      if (this.workspace) this.url.searchParams.set('workspaceId', this.workspace);
      const socket = new KanbanSocket(this.url, token, signal);
      try {
        await this.follow(socket, () => {
          failures = 0;
        });
      } catch (error) {
        if (signal.aborted) break;
        if (error instanceof WaggleError) throw error;
        if (failures++ === 0) onProblem(`${messageOf(error)} Trying again.`);
      } finally {
        socket.close();
      }
      // A pending review gets one chance to find its reason in the next snapshot.
      if (failures > 1) await this.announce(this.board?.flushReviews() ?? []);
      await sleep(reconnectMs, undefined, { signal }).catch(() => undefined);
    }
  }

  private async follow(socket: KanbanSocket, onSnapshot: () => void): Promise<void> {
    let board: Board | undefined;
    for (let flushAt = 0; ; ) {
      const data = await socket.next(flushAt ? Math.max(0, flushAt - performance.now()) : IDLE_MS);
      const frame = data === undefined ? undefined : this.read(data);
      if (frame?.type === 'snapshot') {
        board = await this.open(frame);
        onSnapshot();
      }
      if (!board && data !== undefined && !frame && /^\{\s*"type":\s*"snapshot"/.test(data))
        throw new Error("Kanban's snapshot cannot be read.");
      if (!board) continue;
      if (frame) await this.announce(board.apply(frame));
      else if (data === undefined && flushAt && performance.now() >= flushAt)
        await this.announce(board.flushReviews());
      flushAt = board.pendingReviews.size > 0 ? flushAt || performance.now() + SUMMARY_WAIT_MS : 0;
    }
  }

  private read(data: string): Frame | undefined {
    try {
      const frame = readFrame(data);
      if (frame?.type === 'error') this.options.onProblem(`Kanban says: ${frame.message}`);
      return frame;
    } catch (error) {
      this.options.onProblem(`${messageOf(error)} It was passed over.`);
      return undefined;
    }
  }

  /** Kanban answers an unknown workspace with its active one, and no error. */
  private async open({
    currentProjectId: current,
    projects,
  }: Extract<Frame, { type: 'snapshot' }>): Promise<Board> {
    if (this.workspace && current && current !== this.workspace) {
      const known = projects.map(({ id }) => quote(id)).join(', ') || 'none';
      throw new WaggleError(
        'not_found',
        `Kanban has no workspace ${quote(this.workspace)}. It has: ${known}.`,
      );
    }
    if (
      !current &&
      this.workspace &&
      !this.board &&
      !projects.some(({ id }) => id === this.workspace)
    )
      throw new WaggleError(
        'not_found',
        `Kanban has no workspace ${quote(this.workspace)}, and no project open.`,
      );
    if (!current) throw new Error('Kanban has no project open.');
    this.workspace = current;
    this.board ??= new Board(current, await this.options.load(current), randomUUID());
    this.options.onConnected(current);
    return this.board;
  }

  private async announce(events: BoardEvent[]): Promise<void> {
    const { board, options } = this;
    for (const { key, orchestrator } of events)
      await this.retry(() => options.deliver(JSON.stringify({ orchestrator }), key));
    const version = board?.version;
    if (!board || version === this.saved) return;
    await this.retry(() => options.save(board.workspace, board.save()));
    this.saved = version;
  }

  /** Retries while the error is transient. Later frames wait meanwhile, so events stay in order. */
  private async retry(work: () => Promise<void>): Promise<void> {
    const { signal, onProblem } = this.options;
    for (let tries = 1; ; tries++) {
      try {
        return await work();
      } catch (error) {
        if (hasCode(error, 'invalid_input') || hasCode(error, 'over_limit'))
          return onProblem(`An event was refused: ${messageOf(error)}`);
        if (!TRANSIENT_CODES.some((code) => hasCode(error, code))) throw error;
        if (tries === 1) onProblem(`${messageOf(error)} Trying again.`);
        await sleep(backoffMs(tries, 100, 3000), undefined, { signal });
      }
    }
  }
}
