import type { LeasedTurn } from '@waggle/client';
import { hasCode, messageOf, TerminalError, WaggleError } from '@waggle/model';
import { Role, Signal, type SignalEvent } from '@waggle/protocol';
import type { AgentListeners } from '../agent/agent-listeners.ts';
import type { Steps } from '../jobs/saga-steps.ts';
import { failureOf } from '../jobs/saga-steps.ts';
import { type Host, TurnRun } from './turn-run.ts';

export const SIGNAL_EVENTS = new Map<Signal, 'interrupt' | 'stopAndDrop' | 'newSession'>([
  [Signal.INTERRUPT, 'interrupt'],
  [Signal.STOP_AND_DROP, 'stopAndDrop'],
  [Signal.NEW_SESSION, 'newSession'],
]);

/** Runs an agent's listeners for what its stream brings. */
export class TurnTaker {
  private readonly open = new Map<string, LeasedTurn>();
  /** By conversation: a handler that has replied, and may still be changing its session. */
  private readonly finishing = new Map<string, Promise<void>>();

  constructor(
    private readonly host: Host,
    private readonly listeners: AgentListeners,
    private readonly steps: Steps,
  ) {}

  async take(turn: LeasedTurn): Promise<void> {
    const { id, conversationId } = turn;
    this.open.set(id, turn);
    const running = this.run(turn, this.finishing.get(conversationId));
    const finished = running.catch(() => undefined);
    if (this.host.options.sessions?.enabled) {
      this.finishing.set(
        conversationId,
        Promise.race([finished, new Promise<void>((resolve) => turn.onLost(resolve))]),
      );
    }
    const mine = this.finishing.get(conversationId);
    try {
      await running;
    } finally {
      this.open.delete(id);
      if (this.finishing.get(conversationId) === mine) this.finishing.delete(conversationId);
    }
  }

  private async run(turn: LeasedTurn, previous: Promise<void> | undefined): Promise<void> {
    const hasListener = this.listeners.has('message');
    const step = turn.messages.findLast(({ stepKey }) => stepKey);
    if (step && (await this.steps.serve(turn, step, hasListener))) return;
    if (!hasListener)
      return turn.messages.every(
        ({ senderRole, labels }) => senderRole === Role.BUS || labels.includes('round:open'),
      )
        ? undefined
        : turn.terminate('Its agent serves only saga steps.');
    // An orchestrator's event or a step may be from the agent to itself, and is not its own send.
    const messages = turn.messages.filter(
      ({ sender, senderRole, stepKey }) =>
        sender !== this.host.agent.agentId || senderRole === Role.ADAPTER || stepKey,
    );
    if (messages.length === 0) return;
    await previous;
    const run = await TurnRun.begin(this.host, turn, messages).catch((error: unknown) => {
      if (!hasCode(error, 'unavailable')) throw error;
    });
    if (!run || turn.isLost) {
      await Promise.all([run?.failed(), turn.release('It was cut off before its handler began.')]);
      return;
    }
    try {
      await this.listeners.emit('message', run.context);
      await run.succeeded();
    } catch (error) {
      await run.failed();
      // Obeying an abort, or losing the race to reply, is no fault of the handler's.
      if (!turn.wasAborted && !(turn.isLost && hasCode(error, 'already_answered')))
        this.listeners.report(error);
      // A step's retries are its saga's.
      if (step && !turn.isLost) return void (await turn.reply(failureOf(error)));
      if (!(error instanceof TerminalError)) throw error;
      await turn.terminate(messageOf(error));
    }
  }

  /** Only the replica that holds the turn acts on a stop. With no turn, or for a new session, all do. */
  async handleSignal(
    conversationId: string,
    { signal, turnId, droppedMessageIds }: SignalEvent,
  ): Promise<void> {
    const turn = this.open.get(turnId);
    const event = SIGNAL_EVENTS.get(signal);
    if (!event || (turnId && !turn && signal !== Signal.NEW_SESSION)) return;
    turn?.lose(new WaggleError('lease_lost', 'The owner interrupted this turn.'));
    await this.listeners.emit(event, {
      conversationId,
      abortSignal: turn?.signal,
      droppedMessageIds,
    });
  }
}
