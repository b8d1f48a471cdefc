/**
 * Takes each turn that the agent's stream brings, and decides who handles it: a saga step's
 * handler, or the `message` listeners through a `TurnRun`.
 *
 * The stream acknowledges the turn when `take` returns, and fails it when `take` throws, unless the
 * turn has already ended with a reply, a release or a termination.
 */

import { endOfTick } from '@waggle/async';
import type { LeasedTurn } from '@waggle/client';
import { hasCode, messageOf, TerminalError, WaggleError } from '@waggle/model';
import { Role, Signal, type SignalEvent } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import type { AgentListeners } from '../agent/agent-listeners.ts';
import { failureOf, type SagaSteps } from '../jobs/saga-steps.ts';
import { wouldRecur } from '../steps/recurring-errors.ts';
import { type TurnDependencies, TurnRun } from './turn-run.ts';

/** The SDK event for each control signal that an owner can send. */
export const SIGNAL_EVENTS = new Map<Signal, 'interrupt' | 'stopAndDrop' | 'newSession'>([
  [Signal.INTERRUPT, 'interrupt'],
  [Signal.STOP_AND_DROP, 'stopAndDrop'],
  [Signal.NEW_SESSION, 'newSession'],
]);

export class TurnTaker {
  private readonly openTurns = new Map<string, LeasedTurn>();
  /** By turn id, signals for turns that are not here. One may be on its way, or waiting for a slot. */
  private readonly earlySignals = new LRUCache<string, SignalEvent>({
    maxSize: 1000,
    sizeCalculation: () => 1,
  });
  /**
   * The latest handler of each conversation, when sessions are enabled. A handler may still change
   * its session after it has replied, so the next turn waits for it.
   */
  private readonly finishing = new Map<string, Promise<void>>();

  constructor(
    private readonly dependencies: TurnDependencies,
    private readonly listeners: AgentListeners,
    private readonly steps: SagaSteps,
  ) {}

  async take(turn: LeasedTurn): Promise<void> {
    const { id, conversationId } = turn;
    this.openTurns.set(id, turn);
    let stopFinishing = (): void => undefined;
    const missed = this.earlySignals.get(id);
    if (missed) {
      turn.lose(interrupted());
      // Every replica has already been told of a new session.
      if (missed.signal !== Signal.NEW_SESSION)
        this.handleSignal(conversationId, missed).catch(this.listeners.report);
    }
    const running = this.run(turn, this.finishing.get(conversationId));
    const finished = running.catch(() => undefined);
    if (this.dependencies.options.sessions?.enabled) {
      const stopped = new Promise<void>((resolve) => {
        stopFinishing = resolve;
        turn.onLost(resolve);
      });
      this.finishing.set(conversationId, Promise.race([finished, stopped]));
    }
    const ownFinishing = this.finishing.get(conversationId);
    const forget = (): void => {
      stopFinishing();
      this.openTurns.delete(id);
      if (this.finishing.get(conversationId) === ownFinishing)
        this.finishing.delete(conversationId);
    };
    let isRunning = true;
    // A parked turn's handler may never return, so nothing here may keep it.
    turn.onAttachedChange((isAttached) =>
      isAttached && isRunning ? this.openTurns.set(id, turn) : forget(),
    );
    try {
      await running;
    } finally {
      isRunning = false;
      forget();
    }
  }

  private async run(turn: LeasedTurn, previous: Promise<void> | undefined): Promise<void> {
    const hasMessageListener = this.listeners.has('message');
    const { contexts } = this.dependencies;
    const step = turn.messages.findLast(({ stepKey }) => stepKey);
    if (step && (await this.steps.serve(turn, step, hasMessageListener))) return;
    if (!hasMessageListener)
      return turn.messages.every(
        ({ senderRole, labels }) => senderRole === Role.BUS || labels.includes('round:open'),
      )
        ? undefined
        : turn.terminate('Its agent serves only saga steps.');
    // The agent's own sends are dropped. An orchestrator's event, a saga step or a question is kept even
    // when it names the agent as its sender.
    const messages = turn.messages.filter(
      ({ sender, senderRole, stepKey, expects }) =>
        sender !== this.dependencies.agent.agentId ||
        senderRole === Role.ADAPTER ||
        stepKey ||
        expects,
    );
    // Each context builds on the one before, so it is taken in even if no listener will run.
    if (messages.length === 0) return void contexts.receive(turn);
    // If the previous handler is still at work, it may yet add to what came with this turn.
    const isStale = previous && (await Promise.race([previous, endOfTick().then(() => true)]));
    if (isStale) await previous;
    const data =
      (isStale ? undefined : contexts.receive(turn)) ??
      (await contexts.fetch(turn).catch((error: unknown) => {
        if (!hasCode(error, 'unavailable')) throw error;
      }));
    const run = data && new TurnRun(this.dependencies, turn, messages, data);
    const isReady = run && (!turn.hasSteps || (await run.loadSteps()));
    if (!run || !isReady || turn.isLost) {
      await Promise.all([run?.failed(), turn.release('It was cut off before its handler began.')]);
      return;
    }
    try {
      await this.listeners.emit('message', run.context);
      await run.succeeded();
    } catch (error) {
      await run.failed();
      // An error is not reported if the handler was aborted, or if another replica replied first.
      if (!turn.wasAborted && !(turn.isLost && hasCode(error, 'already_answered')))
        this.listeners.report(error);
      // The saga decides whether to retry a step, so a step's failure is sent as its reply.
      const isTerminal = error instanceof TerminalError || wouldRecur(error);
      if (step && !turn.isLost)
        return void (await turn.reply(
          failureOf(isTerminal ? new TerminalError(messageOf(error)) : error),
        ));
      if (!isTerminal) throw error;
      await turn.terminate(messageOf(error));
    }
  }

  /**
   * Handles an owner's control signal. A signal that stops a turn concerns only the replica that is
   * running it. Every replica acts on one that names no turn, or starts a new session.
   */
  async handleSignal(conversationId: string, signalled: SignalEvent): Promise<void> {
    const { signal, turnId, droppedMessageIds } = signalled;
    const turn = this.openTurns.get(turnId);
    if (turnId && !turn) this.earlySignals.set(turnId, signalled);
    const event = SIGNAL_EVENTS.get(signal);
    if (!event || (turnId && !turn && signal !== Signal.NEW_SESSION)) return;
    turn?.lose(interrupted());
    await this.listeners.emit(event, {
      conversationId,
      abortSignal: turn?.signal,
      droppedMessageIds,
    });
  }
}

function interrupted(): WaggleError {
  return new WaggleError('lease_lost', 'The owner interrupted this turn.');
}
