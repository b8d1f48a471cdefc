import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { append } from '@waggle/model';
import { WaggleAgent } from '@waggle/sdk';
import type { Replica } from '../harness/cluster.ts';
import { inFlight, until } from '../harness/until.ts';
import type { Waggle } from '../harness/waggle.ts';
import { startAgentReplicas } from './agent-replicas.ts';
import type { Findings } from './checker.ts';
import type { Posting } from './ledger-agent.ts';
import type { Random } from './random.ts';

const OPEN_ROUNDS = 10;
const SEATS = 9;
const FEATURES = ['a', 'b', 'c'];

const persist = <T>(work: () => Promise<T>): Promise<NonNullable<Exclude<T, false>>> =>
  until('the bus takes it', work, 300_000);

/** Keeps some transfers and ten half-voted rounds open, so that every fault lands in the middle of both. */
export class JobWorkload {
  replicas: Replica[] = [];
  /** Each saga's last state, and each round's decision. */
  readonly sagas = new Map<string, { state: string; fails: boolean }>();
  readonly rounds = new Map<string, { decision: string; votes: number[]; cast: number[] }>();
  private running = true;
  private lanes: Promise<unknown> = Promise.resolve();
  private count = 0;

  constructor(
    private readonly waggle: Waggle,
    private readonly random: Random,
  ) {}

  /** Resolves once that many are open. */
  async start(urls: string[], openSagas: number): Promise<void> {
    const { waggle } = this;
    this.replicas = await startAgentReplicas(
      waggle,
      'bank',
      urls,
      'ledger-agent.ts',
      waggle.sandbox.path('ledger'),
    );
    await waggle.addAgents('chair');
    const agent = new WaggleAgent({ url: urls[0], apiKey: waggle.home.readKey('chair') });
    waggle.sandbox.onClose(() => agent.stop({ graceMs: 0 }));
    await agent
      .on('error', () => undefined)
      .on('message', () => undefined)
      .start();
    const lanes = (width: number, work: () => Promise<void>): Promise<void>[] =>
      Array.from({ length: width }, async () => {
        while (this.running) await work();
      });
    this.lanes = Promise.all([
      ...lanes(OPEN_ROUNDS, () => this.decide(agent)),
      ...lanes(openSagas, () => this.transfer(agent)),
    ]);
    this.lanes.catch(() => undefined);
    await until(
      'all are open',
      () => this.sagas.size >= openSagas && this.rounds.size >= OPEN_ROUNDS,
    );
  }

  async stop(): Promise<void> {
    this.running = false;
    await this.lanes;
  }

  async check(findings: Findings): Promise<void> {
    this.checkLedger(findings);
    const rounds = [...this.rounds];
    await inFlight(8, rounds.length, async (i) => {
      const [id = '', { decision = '', votes = [], cast = [] } = {}] = rounds[i] ?? [];
      if (votes.join() !== cast.join())
        findings.lost.push(`round ${id} counted ${votes} of ${cast}`);
      const told = await persist(async () => {
        const messages = await this.waggle.thread('chair', `round/${id}`);
        return (
          messages.length > 0 &&
          messages.map(({ contextJson }) => JSON.parse(contextJson).round.decision)
        );
      });
      if (told.join() !== decision)
        findings.duplicated.push(`round ${id} decided ${decision}, and told ${told}`);
    });
  }

  private async transfer({ sagas }: WaggleAgent): Promise<void> {
    const [amount, fee, failing] = [
      this.random.between(1, 999),
      this.random.between(1, 9),
      this.random.between(0, 9),
    ];
    const steps = [-amount - fee, amount, fee].map((amount, i) => ({
      name: `${i}`,
      agent: 'bank',
      action: 'post',
      reverse: true,
      input: { amount, fails: i === failing },
    }));
    const idempotencyKey = `${this.count++}`;
    const { id, state } = await persist(() => sagas.start({ steps }, { idempotencyKey }));
    const known = { state, fails: failing < steps.length };
    this.sagas.set(id, known);
    known.state = (await sagas.wait(id)).state;
  }

  private async decide({ rounds }: WaggleAgent): Promise<void> {
    const idempotencyKey = `${this.count++}`;
    const { id } = await persist(() =>
      rounds.open({
        features: FEATURES,
        voters: [{ handle: 'chair', seats: SEATS }],
        deadline: '1h',
        idempotencyKey,
      }),
    );
    const ballots = Array.from({ length: SEATS }, () =>
      FEATURES.filter(() => this.random.next() < 0.5),
    );
    const known = {
      decision: '',
      votes: [0],
      cast: FEATURES.map((name) => ballots.filter((one) => one.includes(name)).length),
    };
    this.rounds.set(id, known);
    for (const [seat, features] of ballots.entries()) {
      await sleep(this.random.between(0, 1500));
      await persist(() => rounds.vote(id, features, { seats: [seat] }));
    }
    const { decision, features } = await rounds.wait(id);
    Object.assign(known, { decision, votes: features.map(({ votes }) => votes) });
  }

  /** As a real bank would: each key counts once, and an undo leaves a tombstone. */
  private checkLedger(findings: Findings): void {
    const postings = new Map<string, Posting[]>();
    for (const line of readFileSync(this.waggle.sandbox.path('ledger'), 'utf8')
      .trim()
      .split('\n')) {
      const posting: Posting = JSON.parse(line);
      append(postings, posting.sagaId, posting);
    }
    if (postings.size > this.sagas.size) findings.duplicated.push('a saga was started twice');
    for (const [id, { state, fails }] of this.sagas) {
      const own = [...new Map(postings.get(id)?.map((posting) => [posting.key, posting])).values()];
      const undos = own.filter(({ runKey }) => runKey);
      const standing = own.filter(
        ({ key, runKey }) => !runKey && !undos.some((undo) => undo.runKey === key),
      );
      const balance = standing.reduce((sum, { amount }) => sum + amount, 0);
      if (
        state !== (fails ? 'compensated' : 'completed') ||
        standing.length !== (fails ? 0 : 3) ||
        balance !== 0
      ) {
        findings.lost.push(
          `saga ${id} is ${state}, with ${standing.length} postings that come to ${balance}`,
        );
      }
      if (new Set(own.map(({ step, runKey }) => `${step} ${!runKey}`)).size < own.length)
        findings.duplicated.push(`saga ${id} ran a step under two keys`);
      if (undos.some(({ step }, i) => Number(step) !== undos.length - 1 - i))
        findings.reordered.push(`saga ${id} was undone out of order`);
    }
  }
}
