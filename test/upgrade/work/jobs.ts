/** The coordinator's work: rounds with their schemas, tasks and sagas. */
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { eventually, type OldClients } from '../old-clients.ts';
import { Gate, HOUR_MS, type OpenWorkKind } from '../open-work.ts';
import type { Json } from '../released-api.ts';

/** A task's program. It prints its prompt once the file that its argument names exists. */
const WAIT_FOR_FILE = ['sh', '-c', 'until [ -e "$0" ]; do sleep 0.2; done; cat'];

function reach(bus: OldClients, kind: 'tasks' | 'sagas', id: string, state: string): Promise<void> {
  return eventually(async () => assert.equal((await bus.as('peer')[kind].get(id)).state, state));
}

async function checkTaskRanOnce(bus: OldClients, id: string, prompt: string): Promise<void> {
  await reach(bus, 'tasks', id, 'completed');
  const { events } = await bus.as('peer').tasks.get(id);
  const ofType = (wanted: string): Json[] => events.filter(({ type }: Json) => type === wanted);
  assert.equal(ofType('agent.started').length, 1);
  assert.equal(
    ofType('agent.output')
      .map(({ payload }) => payload.text)
      .join(''),
    prompt,
  );
}

export const schema: OpenWorkKind = async (old, me) => {
  const first = await old.as(me).schemas.put(me, ['fast']);
  const second = await old.as(me).schemas.put(me, ['fast', 'safe'], { weights: { safe: 2 } });
  return {
    async check(bus) {
      assert.deepEqual(await bus.as(me).schemas.get(me), second);
      assert.deepEqual(await bus.as(me).schemas.get(me, { version: first.version }), first);
    },
    async finish(bus) {
      const third = await bus.as(me).schemas.put(me, ['fast', 'safe', 'cheap']);
      assert.ok(third.version > second.version, `version ${third.version} was used before`);
    },
  };
};

export const round: OpenWorkKind = async (old, me) => {
  await old.as(me).schemas.put(me, ['fast', 'safe']);
  const { id } = await old
    .as(me)
    .rounds.open({ schema: me, topic: 'Ship?', voters: [me, 'peer'], deadline: '1h' });
  await old.as(me).rounds.vote(id, ['fast', 'safe'], { note: 'Why not?' });
  return {
    async check(bus) {
      const { state, voted, notes } = await bus.as(me).rounds.peek(id);
      assert.deepEqual(
        [state, voted, notes.map(({ text }: Json) => text)],
        ['open', 1, ['Why not?']],
      );
    },
    async finish(bus) {
      await bus.as('peer').rounds.vote(id, ['fast', 'safe']);
      await eventually(async () => {
        const { decision, voted } = await bus.as(me).rounds.get(id);
        assert.deepEqual([decision, voted], ['EXECUTE', 2]);
      });
    },
  };
};

export const waitingTask: OpenWorkKind = async (old, me) => {
  const { id } = await old.as('peer').tasks.start(me, 'waited');
  return {
    check: async (bus) => assert.equal((await bus.as('peer').tasks.get(id)).state, 'queued'),
    async finish(bus) {
      bus.spawn(['runtime', 'command', '--me', me, '--', 'cat']);
      await checkTaskRanOnce(bus, id, 'waited');
    },
  };
};

export const runningTask: OpenWorkKind = async (old, me) => {
  const mayEnd = old.path(`${me}.may-end`);
  old.spawn(['runtime', 'command', '--me', me, '--', ...WAIT_FOR_FILE, mayEnd]);
  const { id } = await old.as('peer').tasks.start(me, 'ran');
  await reach(old, 'tasks', id, 'running');
  return {
    heldByClient: true,
    check: async (bus) => assert.equal((await bus.as('peer').tasks.get(id)).state, 'running'),
    async finish(bus) {
      writeFileSync(mayEnd, '');
      await checkTaskRanOnce(bus, id, 'ran');
    },
  };
};

export const sagaInMidStep: OpenWorkKind = async (old, me) => {
  const actions = ['book', 'charge', 'confirm'];
  const ran: string[] = [];
  const mayCharge = new Gate();
  const agent = old.agent(me, { leaseMs: HOUR_MS });
  for (const action of actions) {
    agent.step(action, {
      async run({ results }) {
        ran.push(action);
        if (action === 'charge') await mayCharge.opened;
        return [action, ...Object.keys(results)].join();
      },
    });
  }
  await agent.start();
  const steps = actions.map((action) => ({ agent: me, action }));
  const { id } = await old.as('peer').sagas.start({ name: me, steps });
  await eventually(() => assert.deepEqual(ran, ['book', 'charge']));
  const resultsOn = async (bus: OldClients): Promise<unknown[]> =>
    (await bus.as('peer').sagas.get(id)).steps.map(({ run }: Json) => run.result);
  return {
    heldByClient: true,
    async check(bus) {
      const { state, currentStep } = await bus.as('peer').sagas.get(id);
      assert.deepEqual([state, currentStep], ['running', 'charge']);
      assert.deepEqual(await resultsOn(bus), ['book', null, null]);
    },
    async finish(bus) {
      mayCharge.open();
      await reach(bus, 'sagas', id, 'completed');
      assert.deepEqual(ran, actions);
      assert.deepEqual(await resultsOn(bus), ['book', 'charge,book', 'confirm,book,charge']);
    },
  };
};

export const stuckSaga: OpenWorkKind = async (old, me) => {
  const refuse = (why: string) => () => Promise.reject(new old.build.sdk.TerminalError(why));
  const agent = old.agent(me).step('book', { run: refuse('Full.'), reverse: refuse('Closed.') });
  await agent.start();
  const steps = [{ agent: me, action: 'book', reverse: true }];
  const { id } = await old.as('peer').sagas.start({ name: me, steps });
  await reach(old, 'sagas', id, 'stuck');
  await agent.stop();
  return {
    async check(bus) {
      const {
        state,
        steps: [step],
      } = await bus.cli(`saga show ${id}`);
      assert.deepEqual([state, step.run.error, step.undo.error], ['stuck', 'Full.', 'Closed.']);
    },
    async finish(bus) {
      const undone: string[] = [];
      await bus
        .agent(me)
        .step('book', { run: refuse('Full.'), reverse: ({ key }) => undone.push(key) })
        .start();
      await bus.as('peer').sagas.retry(id);
      await reach(bus, 'sagas', id, 'compensated');
      assert.deepEqual(undone, [`${id}:book:reverse`]);
    },
  };
};
