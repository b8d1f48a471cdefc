/**
 * The client's side of a turn's lease. Delivery's turn-lease.ts grants and stores the lease.
 *
 * The client counts the lease from a time no later than the server does, so it gives a turn up
 * before another replica can be handed it. A lease that only seems lost is still renewed, because
 * the server may not have expired it yet.
 */

import { hasCode, LIMITS, WaggleError } from '@waggle/model';
import {
  type Message,
  type SendRequest,
  type SendResponse,
  type SessionChange,
  type Turn,
  TurnAction,
  type TurnContext,
  type TurnUpdate,
} from '@waggle/protocol';

export interface TurnConnection {
  send(request: Partial<SendRequest>): Promise<SendResponse>;
  update(update: TurnUpdate): Promise<void>;
}

/** A turn that is leased to this process. It ends once, by whichever method is called first. */
export class LeasedTurn {
  readonly id: string;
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

  constructor(
    turn: Turn,
    private readonly connection: TurnConnection,
    /** When the lease is last known to have been granted or renewed. */
    private renewedAtMs: number,
  ) {
    this.id = turn.id;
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
    this.connection
      .update({ turnId: this.id, action: TurnAction.RENEW, reason: '', sessionChange: undefined })
      .then(
        () => {
          this.renewedAtMs = nowMs;
          this.renewing = false;
        },
        (error: WaggleError) => {
          this.renewing = false;
          if (error.code !== 'lease_lost') return;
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
    const update = {
      turnId: this.id,
      action,
      reason: reason.slice(0, LIMITS.reasonLength),
      sessionChange: action === TurnAction.ACK ? this.sessionChange : undefined,
    };
    const { ending } = this;
    if (!ending) {
      this.finished = true;
      this.ending = this.connection.update(update);
      return this.ending;
    }
    // A reply that is still on its way may yet be refused, and leave the turn open.
    return ending.then(() => (this.ending === ending ? undefined : this.end(action, reason)));
  }
}
