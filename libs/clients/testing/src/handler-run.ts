/**
 * One run of the handler over one turn, by the SDK's own `TurnTaker`. It stands in for the client's
 * agent-stream.ts. Each run starts with nothing in memory, as one on another replica would.
 */

import { clearTimeout, setTimeout } from 'node:timers';
import { endOfTick } from '@waggle/async';
import { LeasedTurn } from '@waggle/client';
import { formatDuration, messageOf, WaggleError } from '@waggle/model';
import { AgentListeners, ContextLoader, SagaSteps, TurnTaker } from '@waggle/sdk/internal';
import type { Inbox } from './inbox.ts';
import { createMemoryClient } from './memory-client.ts';
import { MemoryConnection } from './memory-connection.ts';
import type { MessageLog } from './message-log.ts';
import type { Handler } from './options.ts';
import { OWNER, type Settings } from './settings.ts';

/** A parked handler gets this many ticks of the event loop to show that it was at other work. */
const TICKS_AFTER_PARKING = 5;

export interface RunDependencies {
  readonly log: MessageLog;
  readonly settings: Settings;
  /** Called when a step has been stored. Returns whether to crash now. */
  stepStored(name: string): boolean;
  /** Called when the run starts, and whenever it takes its parked turn back. */
  busy(run: HandlerRun): void;
}

export class HandlerRun {
  private readonly turn: LeasedTurn;
  private readonly connection: MemoryConnection;
  private isBusy = true;
  private onRest = (): void => undefined;
  private stuckTimer: NodeJS.Timeout | undefined;
  private fault: { error: unknown } | undefined;

  constructor(
    private readonly dependencies: RunDependencies,
    private readonly inbox: Inbox,
    handler: Handler,
  ) {
    const leased = inbox.lease();
    this.connection = new MemoryConnection(inbox, dependencies.log, dependencies.settings, {
      called: () => this.stuckTimer?.refresh(),
      stepStored: (name) => dependencies.stepStored(name) && this.crash(),
      waitEnded: (result) => this.turn.stepListener?.result(result),
      attachedChanged: (isAttached) => this.setBusy(isAttached),
      scriptFailed: (error) => this.failTest(error),
    });
    // No other replica can take the turn, so its lease never runs out.
    this.turn = new LeasedTurn(
      { ...leased, leaseMs: Number.POSITIVE_INFINITY },
      this.connection,
      0,
    );
    this.setBusy(true);
    void this.run(handler);
  }

  /** Resolves once the handler has returned, parked or crashed. It throws if the test should fail. */
  async untilAtRest(): Promise<void> {
    this.stuckTimer = setTimeout(
      () => this.failTest(this.stuckError()),
      this.dependencies.settings.stuckAfter,
    );
    do {
      if (this.isBusy)
        await new Promise<void>((resolve) => {
          this.onRest = resolve;
        });
      for (let tick = 0; tick < TICKS_AFTER_PARKING; tick++) await endOfTick();
    } while (this.isBusy);
    clearTimeout(this.stuckTimer);
    this.stuckTimer = undefined;
    if (this.fault) throw this.fault.error;
  }

  private async run(handler: Handler): Promise<void> {
    const { turn, connection, inbox } = this;
    const { log, settings } = this.dependencies;
    const { outcomes } = inbox;
    const listeners = new AgentListeners();
    listeners.add('message', handler);
    listeners.add('error', (error: unknown) => {
      if (!connection.isCut) for (const { errors } of outcomes) errors.push(error);
    });
    const client = createMemoryClient(inbox, log, settings, connection);
    const agent = { agentId: settings.handle, ownerId: OWNER, displayName: settings.handle };
    const contexts = new ContextLoader(client, agent, settings);
    // Nothing is cached for a turn that comes without a context, and a parked run never gets to close it.
    contexts.close();
    const taker = new TurnTaker(
      { client, agent, options: settings, contexts, send: (request) => connection.send(request) },
      listeners,
      new SagaSteps(),
    );
    await taker
      .take(turn)
      .then(
        () => turn.ack(),
        (error: unknown) => turn.nack(messageOf(error)),
      )
      .catch(() => undefined);
    turn.detach();
  }

  /**
   * Cuts the run off, which spends an attempt as a lease that runs out does. Code cannot be killed, so work
   * that is in progress goes on, but it starts no step and nothing that it does is stored.
   */
  private crash(): void {
    if (this.connection.hasLease) this.inbox.fail({ isTerminal: false });
    this.connection.isCut = true;
    this.turn.lose(new WaggleError('lease_lost', 'The test crashed this run of the handler.'));
    this.turn.detach();
  }

  private failTest(error: unknown): void {
    this.fault ??= { error };
    this.crash();
  }

  private setBusy(isBusy: boolean): void {
    this.isBusy = isBusy;
    if (isBusy) this.dependencies.busy(this);
    else this.onRest();
  }

  private stuckError(): WaggleError {
    const open = this.inbox.steps?.waits.map(({ name }) => name).join(', ');
    const hint = open
      ? ` If a run awaits one of its open waits (${open}), move that outside the run.`
      : '';
    return new WaggleError(
      'timeout',
      `The handler has spent ${formatDuration(this.dependencies.settings.stuckAfter)} of real time at its own work, or in a script.${hint} If it is only slow, raise stuckAfter.`,
    );
  }
}
