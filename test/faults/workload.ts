import { setTimeout as sleep } from 'node:timers/promises';
import type { AgentStream, LeasedTurn } from '@waggle/client';
import { gather, inFlight, until } from '../harness/until.ts';
import type { Waggle } from '../harness/waggle.ts';
import type { History, TurnRecord } from './history.ts';
import { isAccepted } from './is-accepted.ts';
import type { Random } from './random.ts';

const AGENTS = ['ann', 'ben', 'cat', 'dan'];
const THREADS = 40;
/**
 * Several are sent together, so that a fault finds several of one thread in flight. Each thread has a
 * stream of its own, which would refuse sends as `overloaded` during an outage if it had more than 128.
 */
const BURST = { least: 5, most: 100 };
/** A higher rate is reached with larger bursts, since each waits for the one before. */
const BURSTS_A_SECOND = 100;
const RETRY_FOR_MS = 300_000;

/** Four agents with two replicas each, which write to one another and record what they see. */
export class Workload {
  readonly history: History = { sends: [], turns: [], stored: new Map() };
  acknowledged = 0;
  private running = true;
  private senders: Promise<void>[] = [];

  constructor(
    private readonly waggle: Waggle,
    private readonly random: Random,
  ) {}

  /** Each replica tries the gateways in the order of one of `urls`. */
  async start(urls: string[], perSecond: number): Promise<void> {
    await this.waggle.addAgents(...AGENTS);
    const options = { retryForMs: RETRY_FOR_MS, handle: (turn: LeasedTurn) => this.handle(turn) };
    const replicas = urls.flatMap((url) => AGENTS.map((agent) => ({ agent, url })));
    for (const { agent, url } of replicas) this.waggle.connect(agent, options, url);
    const streamFor = (thread: number): AgentStream => {
      const { agent = '', url } = replicas[thread % replicas.length] ?? {};
      return this.waggle.connect(agent, { retryForMs: RETRY_FOR_MS }, url);
    };
    const size = Math.min(
      BURST.most,
      Math.max(BURST.least, Math.round(perSecond / BURSTS_A_SECOND)),
    );
    const gapMs = (1000 * THREADS * size) / perSecond;
    this.senders = Array.from({ length: THREADS }, (_, i) =>
      this.send(streamFor(i), i, size, gapMs),
    );
    for (const sender of this.senders) sender.catch(() => undefined);
  }

  /** Rejects if a sender has given up. */
  async watch(): Promise<void> {
    await Promise.all(this.senders);
  }

  /** Stops sending, waits for the inboxes to empty, and reads every thread back. */
  async finish(): Promise<History> {
    const { waggle, history } = this;
    this.running = false;
    await this.watch();
    waggle.hangUp();
    const empty = async (): Promise<boolean> => {
      const pages = await gather(waggle.as('user').directory.who());
      return pages.flatMap(({ standings }) => standings).every(({ backlog }) => !backlog?.depth);
    };
    // If they never do, the checker says what is missing.
    await until('the inboxes are empty', empty, 120_000).catch((error: Error) =>
      console.error(error.message),
    );
    await inFlight(4, THREADS, async (i) => {
      const messages = await until('the thread is read', () => waggle.thread('user', `t${i}`));
      history.stored.set(
        `t${i}`,
        messages.map(({ body }) => Number(body)),
      );
    });
    return history;
  }

  private async send(
    stream: AgentStream,
    index: number,
    size: number,
    gapMs: number,
  ): Promise<void> {
    const thread = `t${index}`;
    const to = [AGENTS[(index + 1) % AGENTS.length] as string];
    for (let next = 0; this.running; next += size) {
      const burst = Array.from({ length: size }, async (_, i) => {
        const record = { thread, number: next + i, acknowledged: false };
        this.history.sends.push(record);
        if (!(await isAccepted(stream.send({ to, thread, body: String(record.number) })))) return;
        record.acknowledged = true;
        this.acknowledged++;
      });
      await Promise.all([...burst, sleep(this.random.between(0, 2 * gapMs))]);
    }
  }

  private async handle(turn: LeasedTurn): Promise<void> {
    const record: TurnRecord = {
      thread: turn.messages[0]?.thread ?? '',
      numbers: turn.messages.map(({ body }) => Number(body)),
      startMs: performance.now(),
      endMs: Number.POSITIVE_INFINITY,
    };
    this.history.turns.push(record);
    // A few are long enough to need renewing, and to be in progress through a whole fault.
    await sleep(
      this.random.next() < 0.004 ? this.random.between(3000, 9000) : this.random.between(0, 20),
    );
    record.endMs = Math.min(performance.now(), turn.validUntilMs);
    await turn.ack();
    record.confirmedMs = performance.now();
  }
}
