import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../harness/until.ts';
import { compareNumbers, type Findings } from './compare-numbers.ts';
import { describeError } from './complaints.ts';
import type { OldClients } from './old-clients.ts';
import type { Agent, Message } from './released-api.ts';

const THREADS = 16;
const QUESTION_GAP_MS = 500;
const SAGA_GAP_MS = 300;
const ACTIONS = ['book', 'charge'];
/** Every third saga fails at its last step, and is undone. */
const STEPS_OF = {
  completed: ['book', 'charge'],
  compensated: ['book', 'charge', 'undo charge', 'undo book'],
};

interface Thread {
  conversationId: string;
  asked: number;
  /** The numbers of the questions whose final reply was confirmed to the agent. */
  confirmed: Set<number>;
}

/** Old-SDK agents that ask numbered questions, answer them, and run sagas, until told to stop. */
export class ClusterLoad {
  readonly findings: Findings = { lost: [], duplicated: [], reordered: [] };
  /** Calls and handlers that failed. */
  readonly errors: string[] = [];
  readonly threads: Thread[] = [];
  /** By saga: the state that it should end in. */
  readonly sagas = new Map<string, keyof typeof STEPS_OF>();
  private readonly stepsRun = new Map<string, string[]>();
  private readonly stepKeys = new Set<string>();
  private endedSagas = 0;
  private running = true;
  private readonly loops: Promise<unknown>[] = [];

  /** Each of `gateways` is the clients of one gateway, and has a replica of each agent. */
  constructor(private readonly gateways: [OldClients, OldClients]) {}

  async start(): Promise<void> {
    const askers: Agent[] = [];
    for (const handle of ['asker', 'oracle', 'worker'])
      await this.gateways[0].cli(`agent add ${handle}`);
    for (const gateway of this.gateways) {
      const replica = (handle: string): Agent =>
        gateway
          .agent(handle, { historyLimit: 1, concurrency: THREADS })
          .on('error', (error) => this.fail(error));
      askers.push(replica('asker').on('message', () => undefined));
      await Promise.all(
        [
          askers.at(-1),
          this.answering(replica('oracle')),
          this.servingSteps(replica('worker'), gateway),
        ].map((agent) => agent?.start()),
      );
    }
    for (let i = 0; i < THREADS; i++) {
      const asker = askers[i % askers.length] as Agent;
      const { id } = await asker.createConversation({ memberIds: ['oracle'], name: `q${i}` });
      const thread = { conversationId: id, asked: 0, confirmed: new Set<number>() };
      this.threads.push(thread);
      this.repeat(() => this.ask(asker, thread));
    }
    for (const asker of askers) this.repeat(() => this.runSaga(asker));
  }

  /** Waits until each thread has an answer to a question not yet asked, and more sagas have ended. */
  async progress(): Promise<void> {
    const asked = this.threads.map(({ asked }) => asked);
    const ended = this.endedSagas;
    const moved = (): boolean =>
      this.endedSagas > ended + 2 &&
      this.threads.every(({ confirmed }, i) => confirmed.has(asked[i] ?? 0));
    await until('the load has moved on', () => this.errors.length > 0 || moved());
    if (this.errors.length > 0) throw new Error(`the load failed: ${this.errors.join('\n')}`);
  }

  async stop(): Promise<void> {
    this.running = false;
    await Promise.all(this.loops);
  }

  /** After `stop`: waits for the last answers, and compares what is stored with what was sent. */
  async check(): Promise<void> {
    const answered = (): boolean =>
      this.threads.every(({ asked, confirmed }) => confirmed.size >= asked);
    // What stays unanswered is counted as lost below.
    await until('every question is answered', answered).catch(() => undefined);
    for (const { conversationId, asked } of this.threads) {
      const messages = await this.history(conversationId);
      for (const sender of ['asker', 'oracle']) {
        const numbers = messages
          .filter(({ senderId }) => senderId === sender)
          .flatMap(({ text }) => text.split(',').map(Number));
        compareNumbers(`${sender} in ${conversationId}`, numbers, asked, this.findings);
      }
    }
    for (const [id, outcome] of this.sagas) {
      const expected = STEPS_OF[outcome];
      const numbers = (this.stepsRun.get(id) ?? []).map((step) => expected.indexOf(step));
      compareNumbers(`the steps of saga ${id}`, numbers, expected.length, this.findings);
    }
  }

  private repeat(work: () => Promise<void>): void {
    const loop = async (): Promise<void> => {
      while (this.running) await work();
    };
    this.loops.push(loop().catch((error: unknown) => this.fail(error)));
  }

  private fail(error: unknown): void {
    this.errors.push(describeError(error));
  }

  /** Two at a time, so that a restart finds several of one thread in flight. */
  private async ask(asker: Agent, thread: Thread): Promise<void> {
    const { conversationId } = thread;
    await Promise.all([1, 2].map(() => asker.send({ conversationId }, String(thread.asked++))));
    await sleep(QUESTION_GAP_MS);
  }

  private answering(oracle: Agent): Agent {
    return oracle.on('message', async ({ conversationId, messages, replyFinal }) => {
      const thread = this.threads.find((one) => one.conversationId === conversationId);
      const numbers = messages.map(({ text }) => Number(text));
      for (const number of numbers.filter((one) => thread?.confirmed.has(one)))
        this.findings.duplicated.push(`${number} in ${conversationId} came again after its answer`);
      await replyFinal(numbers.join());
      for (const number of numbers) thread?.confirmed.add(number);
    });
  }

  private servingSteps(worker: Agent, gateway: OldClients): Agent {
    // A step runs at least once, so its key decides whether it has an effect.
    const record = (sagaId: string, key: string, step: string): void => {
      if (!this.stepKeys.has(key))
        this.stepsRun.set(sagaId, [...(this.stepsRun.get(sagaId) ?? []), step]);
      this.stepKeys.add(key);
    };
    for (const action of ACTIONS) {
      worker.step(action, {
        run({ sagaId, key, input }) {
          record(sagaId, key, action);
          if (action === 'charge' && input === 'compensated')
            throw new gateway.build.sdk.TerminalError('Declined.');
        },
        reverse: ({ sagaId, key }) => record(sagaId, key, `undo ${action}`),
      });
    }
    return worker;
  }

  private async runSaga(starter: Agent): Promise<void> {
    const input = this.sagas.size % 3 === 2 ? 'compensated' : 'completed';
    const steps = ACTIONS.map((action) => ({ agent: 'worker', action, input, reverse: true }));
    const { id } = await starter.sagas.start({ steps });
    this.sagas.set(id, input);
    const { state } = await starter.sagas.wait(id, { signal: AbortSignal.timeout(90_000) });
    if (state !== input) this.findings.lost.push(`saga ${id} is ${state}, and should be ${input}`);
    this.endedSagas++;
    await sleep(SAGA_GAP_MS);
  }

  private async history(conversationId: string): Promise<Message[]> {
    const reader = this.gateways[0].as('asker');
    for (const all: Message[] = []; ; ) {
      const page = await reader.getMessages(conversationId, { limit: 100, before: all[0]?.id });
      if (page.length === 0) return all;
      all.unshift(...page);
    }
  }
}
