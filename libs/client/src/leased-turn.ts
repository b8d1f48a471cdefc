import { hasCode, LIMITS, WaggleError } from '@waggle/model';
import {
  type Message,
  type SendRequest,
  type SendResponse,
  type Turn,
  TurnAction,
  type TurnUpdate,
} from '@waggle/protocol';

export interface TurnLine {
  send(request: Partial<SendRequest>): Promise<SendResponse>;
  update(update: TurnUpdate): Promise<void>;
}

/** A turn in this process's hands. It ends once, by whichever method is called first. */
export class LeasedTurn {
  readonly id: string;
  readonly conversationId: string;
  readonly messages: Message[];
  readonly attempt: number;
  private readonly leaseMs: number;
  /** When the latest term is known to have started. */
  private termFromMs = performance.now();
  private renewing = false;
  private ending: Promise<void> | undefined;
  private lost: WaggleError | undefined;
  private controller: AbortController | undefined;

  constructor(
    turn: Turn,
    private readonly line: TurnLine,
  ) {
    this.id = turn.id;
    this.conversationId = turn.conversationId;
    this.messages = turn.messages;
    this.attempt = turn.attempt;
    this.leaseMs = turn.leaseMs;
  }

  /** Aborts once another replica may have the turn. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.lost) this.controller.abort(this.lost);
    return this.controller.signal;
  }

  ack(): Promise<void> {
    return this.end(TurnAction.ACK, '');
  }

  nack(reason: string): Promise<void> {
    return this.end(TurnAction.NACK, reason);
  }

  terminate(reason: string): Promise<void> {
    return this.end(TurnAction.TERMINATE, reason);
  }

  release(reason = ''): Promise<void> {
    return this.end(TurnAction.RELEASE, reason);
  }

  /** The final reply, which is also the acknowledgement. If it is malformed, the turn stays open. */
  async reply(request: Partial<SendRequest>): Promise<SendResponse> {
    if (this.ending) throw new WaggleError('already_answered', 'This turn has already ended.');
    const refs = request.refs ?? this.messages.slice(-LIMITS.refs).map(({ id }) => id);
    const sent = this.line.send({ ...request, refs, turnId: this.id });
    this.ending = sent.then(
      () => undefined,
      (error: unknown) => {
        if (!hasCode(error, 'already_answered')) this.ending = undefined;
      },
    );
    return sent;
  }

  /** Called often. It renews a third of the way through each term. */
  tend(nowMs: number): void {
    if (this.lost) return;
    if (nowMs >= this.termFromMs + this.leaseMs) {
      this.lose(new WaggleError('lease_lost', "The turn's lease could not be renewed in time."));
    } else if (!this.renewing && !this.ending && nowMs >= this.termFromMs + this.leaseMs / 3) {
      this.renewing = true;
      this.line.update({ turnId: this.id, action: TurnAction.RENEW, reason: '' }).then(
        () => {
          this.termFromMs = nowMs;
          this.renewing = false;
        },
        (error: WaggleError) => {
          this.renewing = false;
          if (error.code === 'lease_lost' && !this.ending) this.lose(error);
        },
      );
    }
  }

  lose(reason: WaggleError): void {
    this.lost ??= reason;
    this.controller?.abort(this.lost);
  }

  private end(action: TurnAction, reason: string): Promise<void> {
    const update = { turnId: this.id, action, reason: reason.slice(0, LIMITS.reasonLength) };
    const { ending } = this;
    if (!ending) {
      this.ending = this.line.update(update);
      return this.ending;
    }
    // A reply that is still on its way may yet be refused, and leave the turn open.
    return ending.then(() => (this.ending === ending ? undefined : this.end(action, reason)));
  }
}
