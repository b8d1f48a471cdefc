import { type Bus, type RpcClient, rpcClient } from '@waggle/bus';
import { DispatchServiceDefinition, type Verdicts } from '@waggle/protocol';

/** Dispatch takes a millisecond or two. After this long, the inbound log is the quicker way. */
const ANSWER_MS = 500;
/** How long to keep to the inbound log after dispatch has failed to take a batch. */
const PAUSE_MS = 1000;

/**
 * `declined` means that dispatch has stored nothing of the batch. With `unknown` it may have stored
 * any part of it, or may yet do so.
 */
export type DirectOutcome = 'stored' | 'declined' | 'unknown';

/**
 * Hands batches of messages straight to one partition's dispatch, so that they are written once, to
 * the outbound log, and not twice. Dispatch's direct-intake.ts is the other end, and explains how
 * order is kept.
 */
export class DirectSubmitter {
  /** This writer's latest record in the inbound log. */
  lastLogged = 0;
  private pausedUntilMs = 0;
  private readonly dispatch: RpcClient<DispatchServiceDefinition>;

  constructor(
    bus: Bus,
    private readonly partition: number,
    /** Called with a batch's verdicts, even if they come after `submit` has given up on them. */
    private readonly onVerdicts: (verdicts: Verdicts) => void,
  ) {
    this.dispatch = rpcClient(bus, DispatchServiceDefinition);
  }

  /** `batch` is an encoded InboundBatch. This never rejects. */
  async submit(batch: Uint8Array): Promise<DirectOutcome> {
    if (performance.now() < this.pausedUntilMs) return 'declined';
    const outcome = await new Promise<DirectOutcome>((resolve) => {
      let isLate = false;
      const timer = setTimeout(() => {
        isLate = true;
        resolve('unknown');
      }, ANSWER_MS);
      void this.call(batch, () => isLate).then((answer) => {
        clearTimeout(timer);
        resolve(answer);
      });
    });
    if (outcome !== 'stored') this.pause();
    return outcome;
  }

  /** Declines every batch for a while, so that none waits for a dispatch that is not answering. */
  pause(): void {
    this.pausedUntilMs = performance.now() + PAUSE_MS;
  }

  private async call(batch: Uint8Array, isLate: () => boolean): Promise<DirectOutcome> {
    try {
      const request = { batch, afterInbound: this.lastLogged };
      const { verdicts } = await this.dispatch.submit(this.partition, request, { withinMs: 0 });
      if (!verdicts) return 'declined';
      // A refused message is judged afresh when its logged copy arrives, so only that verdict counts.
      if (isLate()) verdicts.verdicts = verdicts.verdicts.filter(({ refusal }) => !refusal);
      this.onVerdicts(verdicts);
      return 'stored';
    } catch {
      return 'unknown';
    }
  }
}
