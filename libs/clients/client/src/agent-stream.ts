/**
 * The client's end of the agent stream, the one gRPC stream that carries an agent's sends, turns
 * and events. The gateway's agent-stream.ts is the other end.
 *
 * A credit lets the gateway hand over one turn. Turns in hand and unused credits together never
 * exceed `concurrency`, though the credits are overdrawn during a prefetch (handler-slots.ts).
 * Credits end with their connection, but leases do not: a turn that is running continues through a
 * reconnect. A turn that is waiting has left its slot, and so does not count.
 */

import type { ClientDuplexStream } from '@grpc/grpc-js';
import { backoffMs, endOfTick } from '@waggle/async';
import { leaseOf, messageOf, newRequestId, parseContent, WaggleError } from '@waggle/model';
import {
  ConnectRequest,
  type ConnectResponse,
  type ContextOptions,
  type Event,
  type Message,
  SendRequest,
  type SendResponse,
  type Turn,
  type TurnOptions,
  VoteRequest,
  type VoteResponse,
} from '@waggle/protocol';
import { fromCallError } from './call-error.ts';
import type { Client } from './client.ts';
import { HandlerSlots } from './handler-slots.ts';
import { Outbox } from './outbox.ts';
import { lastKnownAwakeMs, onTick } from './ticker.ts';
import { LeasedTurn, type TurnConnection } from './turn-lease.ts';

const CLOSE_TIMEOUT_MS = 3000;
/** Any more turns than this that wait at once are parked without waiting in place first. */
const MAX_WAITING_IN_PLACE = 1000;
const DISCONNECTED_REASON = 'Its agent lost touch with the bus.';

export interface AgentStreamOptions extends Partial<TurnOptions> {
  /**
   * Handles one turn. Returning acknowledges the turn, and throwing fails it. Without a handler,
   * the stream only sends.
   */
  handle?: ((turn: LeasedTurn) => Promise<void> | void) | undefined;
  /** Has each turn come with its context. It may be set or replaced later. */
  context?: ContextOptions | undefined;
  onEvent?(event: Event): void;
  /** Called with the answer to a question that was sent with `ask`. It can be missed. */
  onAnswer?(answer: Message): void;
  /** Called at every connection. Events that happened while disconnected are not replayed. */
  onConnect?(): void;
  /** The most turns at once. The default is 10. */
  concurrency?: number;
  /** How long a send or a turn update is retried during an outage. The default is 60 s. */
  retryForMs?: number;
  /** Called when the stream has ended permanently, such as when its key is revoked. */
  onFatal?(error: WaggleError): void;
}

/**
 * Keeps an agent connected. It batches frames, grants a credit for each free handler slot and
 * renews leases. After a reconnect it resends every unanswered request under the same id.
 */
export class AgentStream {
  /** Resolves to the agent's handle at the first connection. */
  readonly ready: Promise<string>;
  private readonly outbox = new Outbox();
  /** The turns in hand, by their leases. */
  private readonly active = new Map<string, LeasedTurn>();
  private onIdle: (() => void) | undefined;
  private takesSteps = true;
  private readonly turnConnection: TurnConnection;
  private readonly stopTicks: () => void;
  private call: ClientDuplexStream<ConnectRequest, ConnectResponse> | undefined;
  private reconnect: NodeJS.Timeout | undefined;
  private failures = 0;
  private readonly concurrency: number;
  private readonly slots: HandlerSlots;
  /** Credits that were granted on this connection, and have not yet brought a turn. */
  private unusedCredits = 0;
  private sentContext: ContextOptions | undefined;
  private flushing = false;
  private closing = false;
  private ended: WaggleError | undefined;
  private settleReady = {
    resolve: (_: string): void => undefined,
    reject: (_: Error): void => undefined,
  };

  constructor(
    private readonly client: Client,
    private readonly options: AgentStreamOptions = {},
  ) {
    this.ready = new Promise((resolve, reject) => {
      this.settleReady = { resolve, reject };
    });
    this.ready.catch(() => undefined);
    this.concurrency = options.concurrency ?? 10;
    this.slots = new HandlerSlots(this.concurrency);
    this.turnConnection = {
      send: (request) => this.send(request),
      update: (update) => this.enqueue(() => this.outbox.update(update)),
      saveStep: (request) =>
        this.enqueue(() => {
          this.requireSteps();
          if (request.message) parseContent(request.message);
          return this.outbox.send(request);
        }),
      leaveSlot: (turn) => {
        this.leaveSlot(turn);
        return !this.closing && this.active.size - this.concurrency <= MAX_WAITING_IN_PLACE;
      },
      reenterSlot: async (turn) => {
        await this.slots.reenter();
        if (turn.hasSlot || this.active.get(leaseOf(turn.id)) !== turn) this.slots.leave();
        else turn.hasSlot = true;
      },
      detach: (turn) => this.detach(turn),
      attach: (turn) => void this.active.set(leaseOf(turn.id), turn),
    };
    this.stopTicks = onTick((nowMs) => this.tick(nowMs));
    this.dial();
  }

  send(partial: Partial<SendRequest>): Promise<SendResponse> {
    return this.enqueue(() => {
      const request = SendRequest.create(partial);
      parseContent(request);
      if (request.ask) this.requireSteps();
      request.requestId ||= newRequestId();
      return this.outbox.send(request);
    });
  }

  vote(request: Partial<VoteRequest>): Promise<VoteResponse> {
    return this.enqueue(() => this.outbox.send(VoteRequest.create(request)));
  }

  /** Stops taking turns, parks those that wait, gives the running ones `graceMs`, and releases the rest. */
  async close(graceMs = 0): Promise<void> {
    this.closing = true;
    this.slots.turnAway();
    for (const turn of [...this.active.values()]) turn.stepListener?.closing();
    if (this.active.size > 0)
      await within(
        graceMs,
        new Promise<void>((resolve) => {
          this.onIdle = resolve;
        }),
      );
    const reason = new WaggleError('unavailable', 'The stream was closed.');
    for (const turn of [...this.active.values()]) {
      turn.lose(reason);
      turn.release('The agent shut down.').catch(() => undefined);
    }
    const { call } = this;
    if (call && !this.ended) {
      this.flush(true);
      call.end(ConnectRequest.create({ leave: true }));
      await within(CLOSE_TIMEOUT_MS, new Promise((resolve) => call.once('close', resolve)));
    }
    this.end(reason);
  }

  /** Grants credits now. Call this after setting `handle` or `context` on a stream that is already open. */
  offerCredits(): void {
    this.flushSoon();
  }

  private enqueue<T>(add: () => Promise<T>): Promise<T> {
    try {
      if (this.ended) throw this.ended;
      this.flushSoon();
      return add();
    } catch (error) {
      return Promise.reject(error);
    }
  }

  private dial(): void {
    const call = this.client.connect();
    const { maxMessages, leaseMs, debounceMs } = this.options;
    this.call = call;
    this.unusedCredits = 0;
    this.sentContext = undefined;
    this.outbox.rewind();
    call.on('data', (frame: ConnectResponse) => this.call === call && this.receive(frame));
    call.on('drain', () => this.flush());
    call.on(
      'error',
      (error) =>
        this.call === call && this.handleDisconnect(fromCallError(error, this.client.target)),
    );
    call.write(ConnectRequest.create({ options: { maxMessages, leaseMs, debounceMs } }));
    this.flushSoon();
  }

  private handleDisconnect(error: WaggleError): void {
    this.call?.destroy();
    this.call = undefined;
    if (error.code === 'unavailable') {
      this.reconnect = setTimeout(() => this.dial(), backoffMs(++this.failures, 50, 2000));
      return;
    }
    this.end(error);
    this.options.onFatal?.(error);
  }

  private end(reason: WaggleError): void {
    const { call } = this;
    this.ended ??= reason;
    this.call = undefined;
    this.stopTicks();
    clearTimeout(this.reconnect);
    call?.cancel();
    this.slots.turnAway();
    this.settleReady.reject(reason);
    this.outbox.abandon(() => reason);
    for (const turn of [...this.active.values()]) turn.lose(reason);
  }

  private receive(frame: ConnectResponse): void {
    if (frame.handle) {
      this.failures = 0;
      this.takesSteps = frame.takesSteps;
      this.settleReady.resolve(frame.handle);
      this.options.onConnect?.();
    }
    if (this.outbox.settle(frame)) this.flushSoon();
    for (const turn of frame.turns) this.startTurn(turn);
    for (const { turnId, result } of frame.stepEvents) {
      if (turnId && result) this.active.get(leaseOf(turnId))?.stepListener?.result(result);
      else if (result?.message) this.options.onAnswer?.(result.message);
    }
    for (const event of frame.events) this.options.onEvent?.(event);
  }

  private startTurn(received: Turn): void {
    const turn = new LeasedTurn(received, this.turnConnection, lastKnownAwakeMs());
    this.unusedCredits--;
    this.active.set(leaseOf(turn.id), turn);
    void this.run(turn);
  }

  private requireSteps(): void {
    if (!this.takesSteps)
      throw new WaggleError(
        'failed_precondition',
        `Waggle at ${this.client.target} is of a release that has no questions or steps. Upgrade it.`,
      );
  }

  private leaveSlot(turn: LeasedTurn): void {
    if (turn.hasSlot) this.slots.leave();
    turn.hasSlot = false;
    this.flushSoon();
  }

  private detach(turn: LeasedTurn): void {
    const lease = leaseOf(turn.id);
    if (turn.hasSlot) this.leaveSlot(turn);
    if (this.active.get(lease) === turn) this.active.delete(lease);
    if (this.active.size === 0) this.onIdle?.();
  }

  private async run(turn: LeasedTurn): Promise<void> {
    const entry = this.slots.enter();
    const hasSlot = entry === true || (await entry);
    turn.hasSlot = hasSlot;
    let ending: Promise<void>;
    try {
      const { handle } = this.options;
      if (this.closing || !handle) ending = turn.release('The agent shut down.');
      else if (!hasSlot) ending = turn.release('Its replica had no free handler.');
      else if (turn.isLost || performance.now() >= turn.validUntilMs)
        ending = turn.release('It arrived too late.');
      else {
        await handle(turn);
        ending = turn.wasAborted ? turn.release(DISCONNECTED_REASON) : turn.ack();
      }
    } catch (error) {
      ending = turn.wasAborted ? turn.release(DISCONNECTED_REASON) : turn.nack(messageOf(error));
    }
    // The credit goes out in the same frame as the update.
    this.leaveSlot(turn);
    // If the update cannot be made, the lease runs out and the turn is given again.
    await ending.catch(() => undefined);
    this.detach(turn);
  }

  private tick(nowMs: number): void {
    for (const turn of this.active.values()) turn.renewIfDue(nowMs);
    this.slots.turnAwayStale(nowMs);
    if (this.outbox.isEmpty) return;
    const { retryForMs = 60_000 } = this.options;
    const problem = `Waggle at ${this.client.target} gave no answer in ${retryForMs} ms, so the outcome is unknown.`;
    this.outbox.abandon(() => new WaggleError('unavailable', problem), nowMs - retryForMs);
    if (this.outbox.hasUnsent) this.flushSoon();
  }

  private flushSoon(): void {
    if (this.flushing) return;
    this.flushing = true;
    void endOfTick().then(() => {
      this.flushing = false;
      this.flush();
    });
  }

  private flush(everything = false): void {
    const { call } = this;
    const { handle } = this.options;
    while (call?.writable && (everything || !call.writableNeedDrain)) {
      const credits =
        handle && !this.closing ? Math.max(0, this.slots.free - this.unusedCredits) : 0;
      const wanted = this.options.context;
      const context = wanted === this.sentContext ? undefined : wanted;
      if (credits === 0 && !context && !this.outbox.hasUnsent) return;
      const frame = this.outbox.takeFrame();
      frame.context = context;
      this.sentContext = wanted;
      frame.credits = credits;
      frame.prefetch = credits > 0 ? this.slots.prefetch() : 0;
      this.unusedCredits += credits;
      call.write(frame);
    }
  }
}

function within(ms: number, work: Promise<unknown>): Promise<unknown> {
  let timer: NodeJS.Timeout;
  const late = new Promise((resolve) => {
    timer = setTimeout(resolve, ms);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}
