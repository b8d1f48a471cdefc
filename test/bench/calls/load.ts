/**
 * Makes numbered calls to a system, times them, and checks that each is handled once and in its
 * key's order.
 *
 * A key has at most one call in flight. Its order is therefore defined even where calls travel on
 * several connections, and no two questions can share a turn and so an answer.
 */

import { setTimeout as sleep } from 'node:timers/promises';
import type { Sandbox } from '../../harness/sandbox.ts';
import { bodyOf } from '../body.ts';
import { CALLS_IN_FLIGHT, type CallKind, KEYS, type StartSystem, type System } from './system.ts';

/** The pause between single calls, in which the last one's acknowledgements are stored. */
const REST_MS = 5;
/** A phase that overruns by this much has lost a call. */
const OVERRUN_MS = 120_000;

export interface Phase {
  /** For each call, the milliseconds to its answer, or to its handler if it is one-way. */
  readonly times: number[];
  /** From the first call until the last was answered or handled. */
  readonly elapsedMs: number;
}

export class Load {
  private system!: System;
  private calls = 0;
  private readonly freeKeys = Array.from({ length: KEYS }, (_, key) => key);
  /** By call number. */
  private readonly unhandled = new Map<number, { key: number; resolve(atMs: number): void }>();
  /** By key, the number of the call that was handled last. */
  private readonly lastHandled = new Map<number, number>();
  private fail!: (error: unknown) => void;
  private readonly failure = new Promise<never>((_, reject) => {
    this.fail = reject;
  });

  private constructor(private readonly kind: CallKind) {
    this.failure.catch(() => undefined);
  }

  static async start(sandbox: Sandbox, startSystem: StartSystem, kind: CallKind): Promise<Load> {
    const load = new Load(kind);
    load.system = await startSystem(sandbox, kind, {
      handled: (body) => load.handled(Number.parseInt(body, 10)),
      failed: load.fail,
    });
    return load;
  }

  /** Keeps 128 calls in flight for that long, and then waits until all are handled. */
  flood(durationMs: number): Promise<Phase> {
    return this.run(durationMs, CALLS_IN_FLIGHT, () => undefined);
  }

  /** Makes each call only when the system is idle. */
  oneAtATime(durationMs: number): Promise<Phase> {
    return this.run(durationMs, 1, (finished) => finished.then(() => sleep(REST_MS)));
  }

  private async run(
    durationMs: number,
    lanes: number,
    afterCall: (finished: Promise<unknown>) => unknown,
  ): Promise<Phase> {
    const startedMs = performance.now();
    const times: Promise<number>[] = [];
    const lane = async (): Promise<void> => {
      while (performance.now() - startedMs < durationMs) {
        const { time } = await this.call();
        times.push(time);
        await afterCall(time);
      }
    };
    const timer = setTimeout(
      () => this.fail(new Error(`The load is stuck, with ${this.unhandled.size} calls unhandled.`)),
      durationMs + OVERRUN_MS,
    );
    try {
      await Promise.race([this.failure, Promise.all(Array.from({ length: lanes }, lane))]);
      return {
        times: await Promise.race([this.failure, Promise.all(times)]),
        elapsedMs: performance.now() - startedMs,
      };
    } finally {
      clearTimeout(timer);
    }
  }

  /** Resolves when the call returns. A one-way call's time is known only later, in its handler. */
  private async call(): Promise<{ time: Promise<number> }> {
    const number = this.calls++;
    // There are more keys than calls in flight, so one is always free.
    const key = this.freeKeys.shift() as number;
    const body = bodyOf(number);
    const handled = new Promise<number>((resolve) => this.unhandled.set(number, { key, resolve }));
    const startedMs = performance.now();
    const answer = await this.system.call(key, body);
    this.freeKeys.push(key);
    if (this.kind === 'one-way') return { time: handled.then((atMs) => atMs - startedMs) };
    if (answer !== body) throw new Error(`Call ${number} got the wrong answer: ${answer}`);
    return { time: Promise.resolve(performance.now() - startedMs) };
  }

  private handled(number: number): void {
    const call = this.unhandled.get(number);
    if (!call) {
      this.fail(new Error(`Call ${number} was handled twice.`));
      return;
    }
    const last = this.lastHandled.get(call.key) ?? -1;
    if (this.system.ordered && number < last)
      this.fail(new Error(`Call ${number} was handled after call ${last}, which has its key.`));
    this.lastHandled.set(call.key, number);
    this.unhandled.delete(number);
    call.resolve(performance.now());
  }
}
