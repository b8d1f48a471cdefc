/** The load, which is the same code for Waggle and for the baseline. */
import { setTimeout as sleep } from 'node:timers/promises';
import { inFlight, until } from '../harness/until.ts';
import { bodyOf } from './body.ts';
import { median, percentile, type Reading } from './scenario.ts';

export const AGENTS = 100;
export const CONVERSATIONS = 1000;
const SENDS_IN_FLIGHT = 256;
const WARM_UP = 10_000;
const THROUGHPUT_MESSAGES = 60_000;
const LATENCY_RATE = 200;
const LATENCY_MESSAGES = 1000;

export interface QueueEvents {
  /** A handler has been given this body. */
  started(body: string): void;
  /** So many messages have been handled. */
  handled(count: number): void;
}

/** Resolves to the way to send, which in turn resolves when the server has acknowledged. */
export type OpenQueue = (events: QueueEvents) => Promise<Send>;
export type Send = (conversation: number, body: string) => Promise<unknown>;

/** Numbered bodies to every conversation in turn, with a count of what has been handled. */
class Load {
  private sent = 0;
  private handled = 0;
  private lastHandledAt = 0;
  private sendTo!: Send;

  static async open(
    open: OpenQueue,
    started: (index: number) => void = () => undefined,
  ): Promise<Load> {
    const load = new Load();
    load.sendTo = await open({
      started: (body) => started(Number.parseInt(body, 10)),
      handled(count) {
        load.handled += count;
        load.lastHandledAt = performance.now();
      },
    });
    await load.flood(WARM_UP);
    return load;
  }

  send(): Promise<unknown> {
    const index = this.sent++;
    return this.sendTo(index % CONVERSATIONS, bodyOf(index));
  }

  /** Returns when the last of them was handled. */
  async flood(count: number): Promise<number> {
    await inFlight(SENDS_IN_FLIGHT, count, () => this.send());
    return this.settle();
  }

  async settle(): Promise<number> {
    await until('everything is handled', () => this.handled >= this.sent, 300_000);
    if (this.handled > this.sent) throw new Error('a message was handled twice');
    return this.lastHandledAt;
  }
}

export async function throughput(open: OpenQueue): Promise<Reading> {
  const load = await Load.open(open);
  const start = performance.now();
  const end = await load.flood(THROUGHPUT_MESSAGES);
  return { value: (THROUGHPUT_MESSAGES / (end - start)) * 1000 };
}

/** Sends on a schedule, whether or not earlier sends have been answered. */
export async function latency(open: OpenQueue): Promise<Reading> {
  const sentAt: number[] = [];
  const delays: number[] = [];
  const load = await Load.open(open, (index) => {
    const at = sentAt[index - WARM_UP];
    if (at !== undefined) delays.push(performance.now() - at);
  });
  const start = performance.now();
  const sends: Promise<unknown>[] = [];
  for (let i = 0; i < LATENCY_MESSAGES; i++) {
    await sleep(Math.max(0, start + (i * 1000) / LATENCY_RATE - performance.now()));
    sentAt.push(performance.now());
    sends.push(load.send());
  }
  await Promise.all(sends);
  await load.settle();
  return { value: median(delays), p99: percentile(delays, 0.99) };
}
