/**
 * Takes batches of messages straight from a gateway, with no inbound record. The sender is answered
 * once its message is in the outbound log, so it waits for one synced write and not two. Whenever
 * this declines a batch or is slow, the gateway appends the batch to the inbound log instead. A
 * message that arrives both ways is recognised as a repeat by its id.
 *
 * A direct batch must not overtake an earlier message that still waits in the inbound log:
 *
 * - One from the same writer: the batch names that writer's latest record, and waits for it.
 * - One from another writer, whose sender has been answered. Either it has its verdict, and so has
 *   been dispatched, or it was stored at least `VERDICT_WAIT_MS` ago. So a batch waits for the end
 *   of the log, as the broker gave it less than that long ago.
 *
 * test/model/direct-intake.pml checks these rules under crashes and pauses.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Bus,
  DIRECT_INTAKE_CHECK_MS,
  type LogFollower,
  leaderInfo,
  mayTrim,
  type Stream,
} from '@waggle/bus';
import type { SubmitRequest, SubmitResponse, Verdicts } from '@waggle/protocol';
import { type DirectBatch, readDirectBatch } from './read-commands.ts';

/** The check is repeated this often while batches come, so that none has to wait for it. */
const RECHECK_MS = DIRECT_INTAKE_CHECK_MS / 2;
const IDLE_AFTER_MS = 10_000;
/** How long a batch waits for the check, and then for the log. Both fit in the gateway's wait. */
const WAIT_MS = 200;
/** Direct messages are timed by this machine's clock and logged ones by the broker's. */
const MAX_CLOCK_SKEW_MS = 250;

/** What the broker said at some time after `askedAtMs`, on the clock of `performance.now()`. */
interface Check {
  readonly askedAtMs: number;
  readonly inboundEnd: number;
  readonly allowsDirect: boolean;
}

export interface DirectIntakeOptions {
  inbound: Stream;
  follower: LogFollower;
  /**
   * Waits until no other batch is being dispatched, then dispatches those that `take` returns.
   * Resolves to the verdicts of each, or to none if it declines them.
   */
  dispatch(take: () => DirectBatch[]): Promise<Verdicts[]>;
}

export class DirectIntake {
  private check: Check | undefined;
  private checking: Promise<unknown> | undefined;
  private lastBatchMs = Number.NEGATIVE_INFINITY;
  /** The batches that arrived during the current write, and will share the next. */
  private next: { batches: DirectBatch[]; verdicts: Promise<Verdicts[]> } | undefined;
  private readonly timer = setInterval(() => {
    if (performance.now() - this.lastBatchMs < IDLE_AFTER_MS) void this.recheck();
  }, RECHECK_MS);

  constructor(
    private readonly bus: Bus,
    private readonly options: DirectIntakeOptions,
  ) {}

  async submit({ batch: encoded, afterInbound }: SubmitRequest): Promise<SubmitResponse> {
    const { follower } = this.options;
    const arrivedMs = performance.now();
    this.lastBatchMs = arrivedMs;
    if (!this.checkFor(arrivedMs)) await this.recheck();
    const check = this.checkFor(arrivedMs);
    if (!check?.allowsDirect) return { verdicts: undefined };
    const earlier = Math.max(afterInbound, check.inboundEnd, follower.knownSequence);
    if (!(await follower.reach(earlier, WAIT_MS))) return { verdicts: undefined };
    return { verdicts: await this.dispatch(readDirectBatch(encoded, Date.now())) };
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private async dispatch(batch: DirectBatch): Promise<Verdicts | undefined> {
    if (!this.next) {
      const batches: DirectBatch[] = [];
      const verdicts = this.options.dispatch(() => {
        this.next = undefined;
        return batches;
      });
      this.next = { batches, verdicts };
    }
    const { batches, verdicts } = this.next;
    const index = batches.push(batch) - 1;
    return (await verdicts)[index];
  }

  /** The latest check, if it is recent enough for a batch that arrived at this time. */
  private checkFor(arrivedMs: number): Check | undefined {
    const { check } = this;
    return check && arrivedMs - check.askedAtMs < DIRECT_INTAKE_CHECK_MS ? check : undefined;
  }

  /** Resolves when the broker has answered, or has taken too long to be worth waiting for. */
  private recheck(): Promise<unknown> {
    if (this.checking) return this.checking;
    const answered = this.askBroker()
      .then(
        (check) => {
          this.check = check;
        },
        (err: unknown) => this.bus.log.debug({ err }, 'could not find the end of the inbound log'),
      )
      .finally(() => {
        this.checking = undefined;
      });
    this.checking = Promise.race([answered, sleep(WAIT_MS, undefined, { ref: false })]);
    return this.checking;
  }

  private async askBroker(): Promise<Check> {
    const { bus, options } = this;
    const [askedAtMs, beforeMs] = [performance.now(), Date.now()];
    // A backup copies the outbound log before the inbound one. It could miss a direct message and
    // have a later, logged one, so while a backup holds trimming every message is logged.
    const [{ state, ts }, noBackup] = await Promise.all([
      leaderInfo(bus, options.inbound.stream, { withinMs: 0 }),
      mayTrim(bus),
    ]);
    const brokerMs = Date.parse(ts ?? '');
    const clocksAgree =
      brokerMs > beforeMs - MAX_CLOCK_SKEW_MS && brokerMs < Date.now() + MAX_CLOCK_SKEW_MS;
    return { askedAtMs, inboundEnd: state.last_seq, allowsDirect: noBackup && clocksAgree };
  }
}
