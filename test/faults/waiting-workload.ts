import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '@waggle/model';
import type { WaggleAgent, WaggleAgentOptions } from '@waggle/sdk';
import type { Replica } from '../harness/cluster.ts';
import { inFlight, until } from '../harness/until.ts';
import type { Waggle } from '../harness/waggle.ts';
import { startAgentReplicas } from './agent-replicas.ts';
import {
  CUSTOMER,
  createPlanner,
  createSpecialist,
  PLANNER,
  SPECIALIST,
} from './waiting-agents.ts';
import { createCustomer } from './waiting-customer.ts';
import {
  nowMs,
  type Observation,
  readObservations,
  requestName,
  scriptOf,
  type WaitingHistory,
  type WaitingThread,
} from './waiting-history.ts';

/** With no faults, a turn that takes longer than this to finish is hanging. */
const FINISH_MS = 120_000;

/** What had been promised at one moment, and so must be in a backup that began then. */
export interface WaitingSnapshot {
  readonly atMs: number;
  /** By thread, how many requests had been acknowledged. */
  readonly requested: Map<string, number>;
}

/** Requests whose turns run steps and wait, for two replicas that can be harmed too. */
export class WaitingWorkload {
  replicas: Replica[] = [];
  private readonly requested = new Map<string, number>();
  /** Emits a request's name when its final reply comes. */
  private readonly replies = new EventEmitter().setMaxListeners(0);
  private readonly file: string;
  private running = true;
  private lanes: Promise<unknown> = Promise.resolve();

  constructor(private readonly waggle: Waggle) {
    this.file = waggle.sandbox.path('observations');
  }

  get acknowledged(): number {
    return [...this.requested.values()].reduce((sum, count) => sum + count, 0);
  }

  /** How many times a handler ran again for a request or a question, after parking or a fault. */
  get resumed(): number {
    const runs = readObservations(this.file).filter(
      ({ type, turn }) => type === 'received' && !turn.startsWith('approval'),
    );
    return runs.length - new Set(runs.map(({ turn }) => turn)).size;
  }

  async start(urls: string[], conversations: number): Promise<void> {
    const { waggle, file, replies } = this;
    await waggle.addAgents(SPECIALIST, CUSTOMER);
    const args = [file, waggle.home.readKey(SPECIALIST) ?? ''];
    this.replicas = await startAgentReplicas(waggle, PLANNER, urls, 'waiting-replica.ts', ...args);
    const connection = { ...connectionOf(waggle, CUSTOMER), url: urls[0] };
    const customer = createCustomer(connection, file, ({ request }) => replies.emit(request));
    await startIn(waggle, customer);
    this.lanes = Promise.all(
      Array.from({ length: conversations }, (_, i) => this.request(customer, `w${i}`)),
    );
    this.lanes.catch(() => undefined);
  }

  snapshot(): WaitingSnapshot {
    return { atMs: nowMs(), requested: new Map(this.requested) };
  }

  /** Stops requesting, lets the open turns finish, and reads every thread back. */
  async finish(): Promise<WaitingHistory> {
    this.running = false;
    // A lane that never ends has a request with no reply, which the checker reports.
    await Promise.race([this.lanes, sleep(FINISH_MS, undefined, { ref: false })]);
    return readBack(this.waggle, this.requested, () => readObservations(this.file));
  }

  /** Has new agents finish the turns that were open in a restored backup, and reads that back. */
  async finishIn(copy: Waggle, { atMs, requested }: WaitingSnapshot): Promise<WaitingHistory> {
    const file = copy.sandbox.path('observations');
    await Promise.all([
      startIn(copy, createPlanner(connectionOf(copy, PLANNER), file)),
      startIn(copy, createSpecialist(connectionOf(copy, SPECIALIST), file)),
      startIn(copy, createCustomer(connectionOf(copy, CUSTOMER), file)),
    ]);
    const earlier = readObservations(this.file).filter((one) => one.atMs < atMs);
    return readBack(copy, requested, () => [...earlier, ...readObservations(file)]);
  }

  /** Sends requests in a row, so that some queue behind a turn that waits. */
  private async request(customer: WaggleAgent, thread: string): Promise<void> {
    for (let number = 0; ; number++) {
      const request = requestName(thread, number);
      // A turn that takes the next message would take a request that was sent behind it.
      const replied = scriptOf(request).needsDetail && once(this.replies, request);
      await until(
        'the bus takes it',
        () => customer.send({ to: PLANNER, thread }, request, { idempotencyKey: request }),
        300_000,
      );
      this.requested.set(thread, number + 1);
      if (replied && (await replied) && !this.running) return;
    }
  }
}

function connectionOf(waggle: Waggle, handle: string): WaggleAgentOptions {
  return { url: waggle.url, apiKey: waggle.home.readKey(handle) };
}

async function startIn(waggle: Waggle, agent: WaggleAgent): Promise<void> {
  waggle.sandbox.onClose(() => agent.stop({ graceMs: 0 }));
  await agent.start();
}

function isAnswered({ thread, requested, replies }: WaitingThread): boolean {
  const last = requested - (scriptOf(requestName(thread, requested - 1)).isSilent ? 2 : 1);
  return replies.some(({ request }) => request === requestName(thread, last));
}

async function readBack(
  waggle: Waggle,
  requested: Map<string, number>,
  observations: () => Observation[],
): Promise<WaitingHistory> {
  const list = () => waggle.as('user').waiting.listWaitingTurns({});
  let threads: WaitingThread[] = [];
  const waiting = await until(
    'every request is answered, and no turn waits',
    async () => {
      const listed = await list();
      if (listed.total > 0) return false;
      threads = await readThreads(waggle, requested);
      return threads.every(isAnswered) && listed;
    },
    FINISH_MS,
  ).catch(async () => {
    // The checker says what is missing.
    threads = await readThreads(waggle, requested);
    return list();
  });
  return {
    threads,
    observations: observations(),
    openWaits: waiting.turns.flatMap(({ agent, messageId, waits }) =>
      waits.map(({ name }) => `the wait ${name} of ${agent}'s turn for ${messageId}`),
    ),
  };
}

async function readThreads(waggle: Waggle, counts: Map<string, number>): Promise<WaitingThread[]> {
  const sentIn = async (thread: string): Promise<string[]> => {
    const messages = await waggle.thread('user', thread).catch((error: unknown) => {
      if (hasCode(error, 'not_found')) return [];
      throw error;
    });
    return messages.filter(({ sender }) => sender === PLANNER).map(({ body }) => body);
  };
  const all = [...counts];
  const threads: WaitingThread[] = [];
  await inFlight(8, all.length, async (i) => {
    const [thread, requested] = all[i] as [string, number];
    const bodies = [...(await sentIn(thread)), ...(await sentIn(`${thread}-notes`))];
    threads.push({
      thread,
      requested,
      replies: bodies.filter((body) => body.startsWith('{')).map((body) => JSON.parse(body)),
      sends: bodies.filter((body) => !body.startsWith('{')),
    });
  });
  return threads;
}
