import { setTimeout as sleep } from 'node:timers/promises';
import { append } from '@waggle/model';
import type { Message } from '@waggle/protocol';
import type { Replica } from '../harness/cluster.ts';
import { inFlight, until } from '../harness/until.ts';
import type { Waggle } from '../harness/waggle.ts';
import { startAgentReplicas } from './agent-replicas.ts';
import type { Exchange } from './history.ts';
import { isAccepted } from './is-accepted.ts';
import type { Random } from './random.ts';

const AGENT = 'oracle';
const CONVERSATIONS = 200;
const GAP_MS = 30;
/** With more, a stream that has been kept waiting would refuse further sends as `overloaded`. */
const MOST_UNANSWERED = 128;

/** Questions in 200 conversations, for two replicas of one SDK agent that can be harmed too. */
export class ReplyWorkload {
  replicas: Replica[] = [];
  acknowledged = 0;
  private readonly asked = new Array<number>(CONVERSATIONS).fill(0);
  /** By conversation, the questions that were refused. */
  private readonly refused = new Map<number, number[]>();
  private running = true;
  private asking: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly waggle: Waggle,
    private readonly random: Random,
  ) {}

  async start(urls: string[]): Promise<void> {
    this.replicas = await startAgentReplicas(this.waggle, AGENT, urls, 'replying-agent.ts');
    this.asking = this.ask(urls[0]);
    this.asking.catch(() => undefined);
  }

  async stopAsking(): Promise<void> {
    this.running = false;
    await this.asking;
  }

  /** Call it once the inboxes are empty. */
  async exchanges(): Promise<Exchange[]> {
    const exchanges: Exchange[] = [];
    await inFlight(8, CONVERSATIONS, async (i) => {
      const asked = this.asked[i] ?? 0;
      const messages =
        asked > (this.refused.get(i)?.length ?? 0)
          ? await until('the thread is read', () => this.waggle.thread('user', `q${i}`))
          : [];
      const replies = messages
        .filter(({ sender }) => sender === AGENT)
        .map(({ body }) => body.split(',').map(Number));
      exchanges.push({
        thread: `q${i}`,
        asked,
        refused: this.refused.get(i),
        replies,
        wrongHistories: wrongHistories(messages),
      });
    });
    return exchanges;
  }

  private async ask(url: string | undefined): Promise<void> {
    const stream = this.waggle.connect(
      'user',
      { retryForMs: 300_000, handle: () => undefined },
      url,
    );
    const sends: Promise<unknown>[] = [];
    for (const i of this.random.rounds([...this.asked.keys()])) {
      await Promise.all(sends.splice(0, Math.max(0, sends.length + 2 - MOST_UNANSWERED)));
      // Two at a time, so that some turns have several messages.
      for (const _ of [1, 2]) {
        const number = this.asked[i] ?? 0;
        this.asked[i] = number + 1;
        const sent = isAccepted(
          stream.send({ to: [AGENT], thread: `q${i}`, body: String(number) }),
        ).then((accepted) => (accepted ? this.acknowledged++ : append(this.refused, i, number)));
        sent.catch(() => undefined);
        sends.push(sent);
      }
      await sleep(this.random.between(0, 2 * GAP_MS));
      if (!this.running) break;
    }
    await Promise.all(sends);
  }
}

/**
 * Checks the history that each reply says its turn was given. That is the last five of the messages
 * before the turn's first, and of the agent's own replies since.
 */
function wrongHistories(thread: Message[]): string[] {
  return thread.flatMap(({ sender, body, contextJson }, at) => {
    if (sender !== AGENT) return [];
    const first = thread.findIndex(
      (one) => one.sender !== AGENT && one.body === body.split(',')[0],
    );
    const expected = thread
      .slice(0, at)
      .filter((one, i) => i < first || one.sender === AGENT)
      .map((one) => (one.sender === AGENT ? `re ${one.body}` : one.body))
      .slice(-5);
    const given = JSON.parse(contextJson).earlier.join('; ');
    return given === expected.join('; ')
      ? []
      : `the reply to ${body} had the history "${given}", and not "${expected.join('; ')}"`;
  });
}
