import { ConnectRequest, TurnAction } from '@waggle/protocol';
import { beforeAll, expect, test } from 'vitest';
import { SingleProcess } from '../harness/single-process.ts';
import { inFlight, until } from '../harness/until.ts';
import { suiteSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox, {
    WAGGLE_DELIVERY_BACKOFF: '100ms',
    WAGGLE_DELIVERY_MAX_ATTEMPTS: '3',
  });
});

let agents = 0;
async function newAgent() {
  const me = `agent${++agents}`;
  await waggle.addAgents(me);
  const send = (body, thread = 'main', priority = 0) =>
    waggle.as('user').bus.send({ to: [me], thread: `${me}/${thread}`, body, priority });
  return { me, send };
}

/** The stream with nothing added: no renewals and no reconnects. */
function rawStream(me, first) {
  const call = waggle.dial(me).connect();
  const heard = { turns: [], updateResults: [], sendResults: [], pongs: [], error: undefined };
  call.on('data', (frame) => {
    for (const key of ['turns', 'updateResults', 'sendResults']) heard[key].push(...frame[key]);
    if (frame.pong) heard.pongs.push(frame.pong);
  });
  call.on('error', (error) => (heard.error = error));
  const write = (frame) => call.write(ConnectRequest.create(frame));
  write(first);
  sandbox.onClose(() => call.cancel());
  return { heard, write, call, turn: (n) => until(`turn ${n} arrives`, () => heard.turns[n - 1]) };
}
const never = () => new Promise(() => undefined);
const reach = (id, stage) =>
  until(`it is ${stage}`, async () => (await waggle.stage(id)) === stage);
const bodies = ({ messages }) => messages.map(({ body }) => body).join();

test('two replicas share the work: one turn at a time in each conversation, and in order', async () => {
  const { me, send } = await newAgent();
  const open = new Set();
  const handled = new Map();
  const workers = new Set();
  let overlaps = 0;
  for (const replica of [1, 2]) {
    await waggle.connect(me, {
      concurrency: 3,
      maxMessages: 4,
      async handle({ conversationId, messages }) {
        if (open.has(conversationId)) overlaps++;
        open.add(conversationId);
        workers.add(replica);
        await waggle.as(me).directory.whoAmI();
        handled.set(conversationId, [
          ...(handled.get(conversationId) ?? []),
          ...messages.map(({ body }) => Number(body)),
        ]);
        open.delete(conversationId);
      },
    }).ready;
  }
  await inFlight(10, 10, async (thread) => {
    for (let i = 0; i < 50; i++) await send(String(i), String(thread));
  });
  await until('all are handled', () => [...handled.values()].flat().length === 500);
  expect([...handled.values()]).toEqual(Array(10).fill([...Array(50).keys()]));
  expect({ overlaps, replicas: workers.size }).toEqual({ overlaps: 0, replicas: 2 });
});

test('a stuck conversation delays no other, in its own partition or any', async () => {
  const { me, send } = await newAgent();
  const stuck = await send('hang', 'stuck');
  const behind = await send('behind', 'stuck');
  const done = [];
  waggle.connect(me, {
    concurrency: 2,
    maxMessages: 1,
    handle: (turn) => (bodies(turn) === 'hang' ? never() : void done.push(turn)),
  });
  await reach(stuck.id, 'in_progress');
  await inFlight(5, 60, (i) => send('other', String(i)));
  await until('the others are handled', () => done.length === 60);
  expect([await waggle.stage(stuck.id), await waggle.stage(behind.id)]).toEqual([
    'in_progress',
    'queued',
  ]);
});

test('a turn needs a credit, the most urgent goes first, and a ping comes back', async () => {
  const { me, send } = await newAgent();
  const low = await send('low', 'l', 1);
  await send('normal', 'n');
  await send('urgent', 'u', 3);
  const stream = rawStream(me, { credits: 1 });
  expect(bodies(await stream.turn(1))).toBe('urgent');
  stream.write({ credits: 1, ping: 7 });
  expect(bodies(await stream.turn(2))).toBe('normal');
  expect(stream.heard.pongs).toEqual([7]);
  expect(await waggle.stage(low.id)).toBe('queued');
});

test('a failed turn is retried after a growing wait, and only the bad message dies', async () => {
  const { me, send } = await newAgent();
  const [bad, good] = [await send('bad'), await send('good')];
  const turns = [];
  let cured = false;
  waggle.connect(me, {
    handle(turn) {
      turns.push(`${turn.attempt}:${bodies(turn)}`);
      if (bodies(turn).includes('bad') && !cured) throw new Error('cannot parse');
    },
  });
  await reach(good.id, 'handled');
  expect(turns).toEqual(['1:bad,good', '2:bad,good', '3:bad', '3:good']);
  const [{ events }] = (await waggle.as(me).bus.trace({ id: bad.id })).recipients;
  const [, , , failed1, started2, failed2, started3] = events.map(({ atMs }) => atMs);
  expect(started2 - failed1).toBeGreaterThanOrEqual(75);
  expect(started3 - failed2).toBeGreaterThanOrEqual(150);
  expect(await waggle.json(`dlq list --me ${me}`)).toMatchObject([
    { id: bad.id, recipient: me, reason: 'cannot parse', attempts: 3, message: { body: 'bad' } },
  ]);

  cured = true;
  expect(await waggle.json(`dlq retry --id ${bad.id}`)).toEqual({ retried: 1 });
  await reach(bad.id, 'handled');
  expect(turns.at(-1)).toBe('1:bad');
  expect(await waggle.json(`dlq list --me ${me}`)).toEqual([]);
  expect(await waggle.thread(me, bad.conversationId)).toHaveLength(2);
});

test('a terminal failure is dead at once, and a purged dead letter still has its trace', async () => {
  const { me, send } = await newAgent();
  waggle.connect(me, { handle: (turn) => turn.terminate('never') });
  const { id } = await send('x');
  await reach(id, 'dead');
  expect(await waggle.json(`dlq purge --me ${me}`)).toEqual({ purged: 1 });
  expect((await waggle.json(`trace ${id}`)).recipients).toMatchObject([
    { stage: 'dead', attempts: 1, reason: 'never (purged)' },
  ]);
});

test('a frozen replica loses its turn, and of two final replies only the first stands', async () => {
  const { me, send } = await newAgent();
  const { id, conversationId } = await send('question');
  const frozen = rawStream(me, { credits: 1, options: { leaseMs: 1000 } });
  const stale = await frozen.turn(1);
  const heir = rawStream(me, { credits: 1, options: { leaseMs: 60_000 } });
  const fresh = await heir.turn(1);
  expect(fresh).toMatchObject({ attempt: 2, messages: [{ id }] });

  const { bus } = waggle.as(me);
  const updates = [TurnAction.RENEW, TurnAction.ACK].map((action) => ({
    turnId: stale.id,
    action,
    reason: '',
  }));
  expect((await bus.updateTurns({ updates })).results.map(({ failure }) => failure.code)).toEqual([
    'lease_lost',
    'lease_lost',
  ]);
  const reply = { turnId: fresh.id, body: 'answer', requestId: 'once' };
  const first = await bus.send(reply);
  expect((await bus.send(reply)).id).toBe(first.id);
  await expect(bus.send({ turnId: stale.id, body: 'late' })).rejects.toMatchObject({
    code: 'already_answered',
  });
  expect((await waggle.thread(me, conversationId)).map(({ body }) => body)).toEqual([
    'question',
    'answer',
  ]);
  expect(await waggle.stage(id)).toBe('handled');
});

test('renewals keep a turn for many terms', async () => {
  const { me, send } = await newAgent();
  const { id } = await send('slow');
  const attempts = [];
  const handle = async (turn) => {
    attempts.push(turn.attempt);
    const started = Date.now();
    await until('three terms have passed', () => Date.now() - started > 6000);
  };
  for (const _ of [1, 2]) waggle.connect(me, { leaseMs: 2000, handle });
  await reach(id, 'handled');
  expect(attempts).toEqual([1]);
});

test('an agent that shuts down gives its turn back at no cost, however often', async () => {
  const { me, send } = await newAgent();
  await send('x');
  for (let i = 0; i < 4; i++) {
    const stream = rawStream(me, { credits: 1, options: { leaseMs: 3_600_000 } });
    expect((await stream.turn(1)).attempt).toBe(1);
    stream.write({ leave: true });
  }
});

test('a broken connection keeps its turn, which another connection can finish', async () => {
  const { me, send } = await newAgent();
  const { id } = await send('x');
  const first = rawStream(me, { credits: 1, options: { leaseMs: 3_600_000 } });
  const turn = await first.turn(1);
  first.call.cancel();
  await until(
    'it has gone',
    async () => !(await waggle.json('who')).find(({ handle }) => handle === me).active,
  );
  expect(await waggle.stage(id)).toBe('in_progress');
  rawStream(me, { updates: [{ turnId: turn.id, action: TurnAction.ACK }] });
  await reach(id, 'handled');
});

test('a bad send in a frame fails alone, and the rest keep their order', async () => {
  const { me } = await newAgent();
  const sends = ['user', 'nobody', 'user'].map((to, ref) => ({
    ref,
    request: { to: [to], body: String(ref) },
  }));
  const { heard } = rawStream(me, { sends });
  await until('all are answered', () => heard.sendResults.length === 3);
  expect(heard.sendResults.find(({ ref }) => ref === 1).failure.code).toBe('not_found');
  expect(bodies({ messages: await waggle.thread(me, `p2p/${me}__user`) })).toBe('0,2');
});

test('bad options end the stream with their cause', async () => {
  const { heard } = rawStream((await newAgent()).me, { options: { leaseMs: 5 } });
  expect((await until('it fails', () => heard.error)).details).toMatch(/lease_ms is 5/);
});

test('the largest messages stream, however many are waiting', async () => {
  const { me, send } = await newAgent();
  await inFlight(4, 24, (i) => send('é'.repeat(262_144), String(i % 12)));
  let characters = 0;
  waggle.connect(me, {
    concurrency: 100,
    handle({ messages }) {
      for (const { body } of messages) characters += body.length;
    },
  });
  await until('all have arrived', () => characters >= 24 * 262_144);
  expect(characters).toBe(24 * 262_144);
});

test('a final reply under a key that was used before still ends its turn', async () => {
  const { me, send } = await newAgent();
  const replies = [];
  waggle.connect(me, {
    handle: async (turn) =>
      void replies.push(await turn.reply({ body: 'x', idempotencyKey: 'same' })),
  });
  for (const body of ['1', '2']) await reach((await send(body)).id, 'handled');
  await until('both have returned', () => replies.length === 2);
  expect(replies.map(({ duplicate }) => duplicate)).toEqual([false, true]);
});

test('an oversized field is refused without ending the stream', async () => {
  const stream = waggle.connect((await newAgent()).me);
  const send = (idempotencyKey) => stream.send({ to: ['user'], body: 'x', idempotencyKey });
  await expect(send('k'.repeat(5_000_000))).rejects.toMatchObject({ code: 'over_limit' });
  expect((await send('k')).duplicate).toBe(false);
});
