import { WaggleError } from '@waggle/model';
import { type Principal, SendRequest, type SendResponse, type StreamSend } from '@waggle/protocol';
import { prepare, type SendDependencies, submit } from './send.ts';

/** Exactly one of these is called for each send. */
export interface SendOutcomes {
  accepted(send: StreamSend, response: SendResponse): void;
  failed(send: StreamSend, error: unknown): void;
  /** The send was not stored, because the sends had been halted. */
  skipped(send: StreamSend): void;
}

/**
 * Stores one connection's sends in the order in which they came. They are prepared one at a time,
 * but none waits for the one before it to be stored.
 */
export class OrderedSends {
  private preparing: Promise<void> = Promise.resolve();
  private halted = false;

  constructor(
    private readonly deps: SendDependencies,
    private readonly caller: Principal,
    private readonly outcomes: SendOutcomes,
  ) {}

  get isHalted(): boolean {
    return this.halted;
  }

  add(sends: StreamSend[]): void {
    this.preparing = this.preparing.then(() => this.sendInOrder(sends));
  }

  /** Stores no more sends. After a write whose outcome is unknown, none may get ahead of its resend. */
  halt(): void {
    this.halted = true;
  }

  private async sendInOrder(sends: StreamSend[]): Promise<void> {
    const { deps, caller, outcomes } = this;
    for (const send of sends) {
      const fail = (error: unknown): void => {
        if (WaggleError.from(error).code === 'unavailable') this.halt();
        outcomes.failed(send, error);
      };
      try {
        const post = await prepare(deps, caller, send.request ?? SendRequest.create());
        if (this.halted) outcomes.skipped(send);
        else submit(deps, post).then((response) => outcomes.accepted(send, response), fail);
      } catch (error) {
        fail(error);
      }
    }
  }
}
