import { hasCode, LIMITS, WaggleError } from '@waggle/model';
import {
  type Message,
  type SendRequest,
  type SendResponse,
  type Turn,
  TurnAction,
  type TurnUpdate,
} from '@waggle/protocol';

export interface TurnConnection {
  send(request: Partial<SendRequest>): Promise<SendResponse>;
  update(update: TurnUpdate): Promise<void>;
}

/** A turn in this process's hands. It ends once, by whichever method is called first. */
export class LeasedTurn {
  readonly id: string;
  readonly conversationId: string;
  readonly messages: Message[];
  readonly attempt: number;
  readonly behind: number;
  private readonly leaseMs: number;

  private renewing = false;
  private ending: Promise<void> | undefined;
  private lost: WaggleError | undefined;
  /** The lease is over for certain, or about to be. Until then it is renewed, even if it seems lost. */
  private over = false;
  private controller: AbortController | undefined;
  private watchers: (() => void)[] | undefined;

  constructor(
    turn: Turn,
    private readonly line: TurnConnection,
    /** When the latest term is known to have started. */
    private termFromMs: number,
  ) {
    this.id = turn.id;
    this.conversationId = turn.conversationId;
    this.messages = turn.messages;
    this.attempt = turn.attempt;
    this.behind = turn.behind;
    this.leaseMs = turn.leaseMs;
  }

  /** By `performance.now()`. */
  get validUntilMs(): number {
    return this.termFromMs + this.leaseMs;
  }

  /** Aborts once another replica may have the turn. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.lost) this.controller.abort(this.lost);
    return this.controller.signal;
  }

  get isLost(): boolean {
    return this.lost !== undefined;
  }

  /** For the SDK's own tidying. Unlike reading `signal`, it does not mean that the handler will stop. */
  onLost(watcher: () => void): void {
    if (this.lost) watcher();
    else this.watchers = [...(this.watchers ?? []), watcher];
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

  /** The final reply, which is also the acknowledgement. If it is malformed, the turn stays open. It waits for `after`. */
  async reply(request: Partial<SendRequest>, after?: Promise<void>): Promise<SendResponse> {
    if (this.ending) throw new WaggleError('already_answered', 'This turn has already ended.');
    const refs = request.refs ?? this.messages.slice(-LIMITS.refs).map(({ id }) => id);
    const send = (): Promise<SendResponse> => this.line.send({ ...request, refs, turnId: this.id });
    const sent = after ? after.then(send) : send();
    this.ending = sent.then(
      () => undefined,
      (error: unknown) => {
        if (!hasCode(error, 'already_answered')) this.ending = undefined;
      },
    );
    return sent;
  }

  /** The handler has been told to stop, so neither its return nor its throw is a result. */
  get wasAborted(): boolean {
    return this.controller?.signal.aborted ?? false;
  }

  /** Called often. It renews a third of the way through each term. */
  tend(nowMs: number): void {
    if (this.over) return;
    if (nowMs >= this.validUntilMs && !this.lost) {
      this.lose(new WaggleError('lease_lost', "The turn's lease could not be renewed in time."));
    }
    if (this.renewing || nowMs < this.termFromMs + this.leaseMs / 3) return;
    this.renewing = true;
    this.line.update({ turnId: this.id, action: TurnAction.RENEW, reason: '' }).then(
      () => {
        this.termFromMs = nowMs;
        this.renewing = false;
      },
      (error: WaggleError) => {
        this.renewing = false;
        if (error.code !== 'lease_lost') return;
        this.over = true;
        if (!this.ending) this.lose(error);
      },
    );
  }

  lose(reason: WaggleError): void {
    this.lost ??= reason;
    this.controller?.abort(this.lost);
    for (const watcher of this.watchers?.splice(0) ?? []) watcher();
  }

  private end(action: TurnAction, reason: string): Promise<void> {
    const update = { turnId: this.id, action, reason: reason.slice(0, LIMITS.reasonLength) };
    const { ending } = this;
    if (!ending) {
      this.over = true;
      this.ending = this.line.update(update);
      return this.ending;
    }
    // A reply that is still on its way may yet be refused, and leave the turn open.
    return ending.then(() => (this.ending === ending ? undefined : this.end(action, reason)));
  }
}
