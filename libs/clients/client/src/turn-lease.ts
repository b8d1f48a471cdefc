/**
 * The client's side of a turn's lease. Delivery's turn-lease.ts grants and stores the lease.
 *
 * The client counts the lease from a time no later than the server does, so it gives a turn up
 * before another replica can be handed it. A lease that only seems lost is still renewed, because
 * the server may not have expired it yet.
 *
 * A turn that waits for long is parked: its lease ends, and its connection forgets it. Its handler is
 * told nothing, and is collected with the promises that it awaits. A handler that turns out to have been
 * at other work takes the lease back, unless another replica has been given the turn.
 */

import { hasCode, LIMITS, WaggleError } from '@waggle/model';
import {
  type Message,
  type SaveStepRequest,
  type SaveStepResponse,
  type SendRequest,
  type SendResponse,
  type SessionChange,
  type StepResult,
  type Turn,
  TurnAction,
  type TurnContext,
  type TurnUpdate,
} from '@waggle/protocol';

export interface TurnConnection {
  send(request: Partial<SendRequest>): Promise<SendResponse>;
  update(update: TurnUpdate): Promise<void>;
  saveStep(request: SaveStepRequest): Promise<SaveStepResponse>;
  /** Frees the turn's handler slot, if it has one. Returns false if the turn should be parked at once. */
  leaveSlot(turn: LeasedTurn): boolean;
  /** Resolves once the turn has a handler slot again. */
  reenterSlot(turn: LeasedTurn): Promise<void>;
  /** Forgets the turn, and frees its slot. */
  detach(turn: LeasedTurn): void;
  attach(turn: LeasedTurn): void;
}

/** How a turn that has steps is told what happens to it. */
export interface StepListener {
  result(result: StepResult): void;
  /** The stream is closing, so a turn that waits should be parked. */
  closing(): void;
}

/** A turn that is leased to this process. It ends once, by whichever method is called first. */
export class LeasedTurn {
  /** It changes when the turn takes a later message, which is then handled with it. */
  id: string;
  /** The turn has run before, and has stored steps. */
  readonly hasSteps: boolean;
  hasSlot = false;
  stepListener: StepListener | undefined;
  readonly conversationId: string;
  readonly messages: Message[];
  readonly attempt: number;
  /** How many messages were waiting behind this turn when it was leased. */
  readonly behind: number;
  /** Set if the stream asked for contexts, and the server has them. */
  readonly context: TurnContext | undefined;
  /** A change to the session, which is saved with the acknowledgement. */
  sessionChange: SessionChange | undefined;
  private readonly leaseMs: number;

  private renewing = false;
  private ending: Promise<void> | undefined;
  private lost: WaggleError | undefined;
  /** True once the lease has certainly ended, or is being ended. Renewals stop only then. */
  private finished = false;
  private controller: AbortController | undefined;
  private lostListeners: (() => void)[] | undefined;
  private attachListeners: ((isAttached: boolean) => void)[] | undefined;
  /** Set from when the turn is parked until it is taken back. */
  private parking: { stored: Promise<unknown>; unparked?: Promise<boolean> } | undefined;

  constructor(
    turn: Turn,
    readonly connection: TurnConnection,
    /** When the lease is last known to have been granted or renewed. */
    private renewedAtMs: number,
  ) {
    this.id = turn.id;
    this.hasSteps = turn.hasSteps;
    this.conversationId = turn.conversationId;
    this.messages = turn.messages;
    this.attempt = turn.attempt;
    this.behind = turn.behind;
    this.context = turn.context;
    this.leaseMs = turn.leaseMs;
  }

  /** When the lease expires, on the clock of `performance.now()`. */
  get validUntilMs(): number {
    return this.renewedAtMs + this.leaseMs;
  }

  /** Aborts once another replica may have the turn. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.lost) this.controller.abort(this.lost);
    return this.controller.signal;
  }

  /** True once a final reply or another ending has been sent, unless that was refused. */
  get isEnding(): boolean {
    return this.ending !== undefined;
  }

  get isLost(): boolean {
    return this.lost !== undefined;
  }

  /**
   * Registers cleanup for when the lease is lost. Unlike reading `signal`, this does not imply that
   * the handler will stop.
   */
  onLost(listener: () => void): void {
    if (this.lost) listener();
    else this.lostListeners = [...(this.lostListeners ?? []), listener];
  }

  /** Registers a listener for when the connection forgets the turn, or takes it back. */
  onAttachedChange(listener: (isAttached: boolean) => void): void {
    this.attachListeners = [...(this.attachListeners ?? []), listener];
  }

  get isParked(): boolean {
    return this.parking !== undefined;
  }

  /** Gives up the lease until one of the turn's waits ends. If that cannot be stored, the lease runs out. */
  park(details: Pick<TurnUpdate, 'resultsSeen' | 'mayBeWorking'>): void {
    this.finished = true;
    this.parking = { stored: this.update(TurnAction.PARK, details).catch(() => undefined) };
    this.detach();
  }

  /** Takes back a parked turn's lease. Resolves to false if the turn is no longer this replica's. */
  unpark(): Promise<boolean> {
    const { parking, leaseMs } = this;
    if (!parking) return Promise.resolve(true);
    parking.unparked ??= parking.stored.then(async () => {
      const askedMs = performance.now();
      try {
        await this.update(TurnAction.UNPARK, { leaseMs });
      } catch {
        return false;
      }
      Object.assign(this, { parking: undefined, finished: false, renewedAtMs: askedMs });
      this.connection.attach(this);
      for (const listener of this.attachListeners ?? []) listener(true);
      return true;
    });
    return parking.unparked;
  }

  /** Makes the connection forget the turn, whose handler may never return. */
  detach(): void {
    this.connection.detach(this);
    for (const listener of this.attachListeners ?? []) listener(false);
  }

  ack(): Promise<void> {
    return this.end(TurnAction.ACK, '');
  }

  /** Fails this attempt, so that the turn is retried. */
  nack(reason: string): Promise<void> {
    return this.end(TurnAction.NACK, reason);
  }

  /** Fails the turn with no retry, so that its messages become dead letters. */
  terminate(reason: string): Promise<void> {
    return this.end(TurnAction.TERMINATE, reason);
  }

  /** Gives the turn back without counting a failed attempt. */
  release(reason = ''): Promise<void> {
    return this.end(TurnAction.RELEASE, reason);
  }

  /**
   * Sends the final reply, which also acknowledges the turn, once `after` has resolved. If the
   * reply is refused as malformed, the turn stays open.
   */
  async reply(request: Partial<SendRequest>, after?: Promise<void>): Promise<SendResponse> {
    if (this.parking && !(await this.unpark())) return never();
    if (this.ending) throw new WaggleError('already_answered', 'This turn has already ended.');
    const refs = request.refs ?? this.messages.slice(-LIMITS.refs).map(({ id }) => id);
    const send = (): Promise<SendResponse> =>
      this.connection.send({ ...request, refs, turnId: this.id });
    const sent = after ? after.then(send) : send();
    this.ending = sent.then(
      () => undefined,
      (error: unknown) => {
        if (!hasCode(error, 'already_answered')) this.ending = undefined;
      },
    );
    return sent;
  }

  /**
   * True if the handler read `signal` and it has aborted. Whatever the handler then returns or
   * throws is not the turn's result.
   */
  get wasAborted(): boolean {
    return this.controller?.signal.aborted ?? false;
  }

  /**
   * Renews the lease once a third of its duration has passed, and marks it lost once all of it has.
   * The stream calls this on every tick.
   */
  renewIfDue(nowMs: number): void {
    if (this.finished) return;
    if (nowMs >= this.validUntilMs && !this.lost) {
      this.lose(new WaggleError('lease_lost', "The turn's lease could not be renewed in time."));
    }
    if (this.renewing || nowMs < this.renewedAtMs + this.leaseMs / 3) return;
    this.renewing = true;
    this.update(TurnAction.RENEW).then(
      () => {
        this.renewedAtMs = nowMs;
        this.renewing = false;
      },
      (error: WaggleError) => {
        this.renewing = false;
        if (error.code !== 'lease_lost' || this.parking) return;
        this.finished = true;
        if (!this.ending) this.lose(error);
      },
    );
  }

  /** Marks the lease as lost and aborts `signal`. It tells the server nothing. */
  lose(reason: WaggleError): void {
    this.lost ??= reason;
    this.controller?.abort(this.lost);
    for (const listener of this.lostListeners?.splice(0) ?? []) listener();
  }

  private end(action: TurnAction, reason: string): Promise<void> {
    if (this.parking)
      return this.unpark().then((isOurs) => (isOurs ? this.end(action, reason) : undefined));
    const { ending } = this;
    if (!ending) {
      this.finished = true;
      this.ending = this.update(action, {
        reason: reason.slice(0, LIMITS.reasonLength),
        sessionChange: action === TurnAction.ACK ? this.sessionChange : undefined,
      });
      return this.ending;
    }
    // A reply that is still on its way may yet be refused, and leave the turn open.
    return ending.then(() => (this.ending === ending ? undefined : this.end(action, reason)));
  }

  private update(action: TurnAction, details?: Partial<TurnUpdate>): Promise<void> {
    return this.connection.update({
      turnId: this.id,
      action,
      reason: '',
      sessionChange: undefined,
      resultsSeen: 0,
      leaseMs: 0,
      mayBeWorking: false,
      ...details,
    });
  }
}

/** What a handler is left to await once its turn has gone on without it. Each is new, so that it can be collected. */
export function never(): Promise<never> {
  return new Promise(() => undefined);
}
