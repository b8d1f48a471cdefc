import { setTimeout as sleep } from 'node:timers/promises';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import type { WaggleAgent } from 'waggle-bus';
import { BitmaskMessage, MESSAGE_SIZE_BYTES, packFrames } from 'waggle-bus/bitmask';
import { NatsServer } from '../harness/nats-server.ts';
import type { Sandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { createAgent } from './create-agent.ts';
import { median, percentile, type Reading, type Scenario } from './scenario.ts';

const [CONNECTIONS, SEATS_EACH] = [10, 100];
const [WARM_UP, ROUNDS] = [200, 200];
/** Lets the last round's own message land first. */
const REST_MS = 10;

/** `prepare` is not timed, and what it returns is. */
async function time(prepare: () => Promise<() => Promise<unknown>>): Promise<Reading> {
  const times: number[] = [];
  for (let i = 0; i < WARM_UP + ROUNDS; i++) {
    const work = await prepare();
    await sleep(REST_MS);
    const started = performance.now();
    await work();
    if (i >= WARM_UP) times.push(performance.now() - started);
  }
  return { value: median(times), p99: percentile(times, 0.99) };
}

async function ours(sandbox: Sandbox): Promise<Reading> {
  const waggle = await SingleProcess.start(sandbox);
  const handles = Array.from({ length: CONNECTIONS }, (_, i) => `voter-${i}`);
  await waggle.addAgents('chair', ...handles);
  const join = async (handle: string): Promise<WaggleAgent> => {
    const agent = createAgent(waggle, handle);
    await agent.start();
    return agent;
  };
  const [chair, voters] = [await join('chair'), await Promise.all(handles.map(join))];
  let decided = (_voted: number): void => undefined;
  chair.on('decision', ({ voted }) => decided(voted));
  const features = Array.from({ length: 16 }, (_, i) => `feature-${i}`);

  return time(async () => {
    const { id, schema } = await chair.rounds.open({
      features,
      voters: handles.map((handle) => ({ handle, seats: SEATS_EACH })),
      liveOnly: true,
    });
    const vote = (seat: number): BitmaskMessage =>
      BitmaskMessage.now(BigInt((seat * 40_503) % 2 ** 16), seat, schema.version);
    const frames = voters.map((_, i) =>
      packFrames(Array.from({ length: SEATS_EACH }, (_, seat) => vote(i * SEATS_EACH + seat))),
    );
    return async () => {
      const voted = new Promise<number>((resolve) => {
        decided = resolve;
      });
      for (const [i, voter] of voters.entries())
        void voter.rounds.vote(id, frames[i] as Uint8Array);
      if ((await voted) !== CONNECTIONS * SEATS_EACH) throw new Error('a vote was not counted');
    };
  });
}

async function baseline(sandbox: Sandbox): Promise<Reading> {
  const nats = await connect({ servers: (await NatsServer.start(sandbox)).url });
  sandbox.onClose(() => nats.close());
  await (await jetstreamManager(nats)).streams.add({ name: 'votes' });
  const client = jetstream(nats);
  let consumed = (): void => undefined;
  const messages = await (await client.consumers.get('votes')).consume({
    callback: () => consumed(),
  });
  sandbox.onClose(() => messages.stop());
  const frames = new Uint8Array(CONNECTIONS * SEATS_EACH * MESSAGE_SIZE_BYTES);
  return time(
    async () => () =>
      new Promise<void>((resolve) => {
        consumed = resolve;
        void client.publish('votes', frames);
      }),
  );
}

/** From the first vote sent to the decision received, with fsync on. */
export const round: Scenario = { unit: 'ms', ours, baseline };
