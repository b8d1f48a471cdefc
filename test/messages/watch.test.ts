import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { SingleProcess } from '../harness/single-process.ts';
import { gather, until } from '../harness/until.ts';
import { suiteSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox);
});

async function watching(me, ...flags) {
  await waggle.addAgents(me);
  const watch = waggle.spawn(['watch', '--me', me, '--json', ...flags]);
  await until('it is listening', async () => {
    const [{ standings }] = await gather(waggle.as(me).directory.who());
    return standings.find(({ profile }) => profile.handle === me).active;
  });
  const send = async (body, priority = 0) =>
    (await waggle.as('user').bus.send({ to: [me], body, priority })).id;
  const events = () =>
    watch.stdout
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  return { watch, send, events };
}

test('watch returns on an arrival and consumes nothing, or exits 4', async () => {
  const { watch, send, events } = await watching('plain');
  const timedOut = await waggle.run('watch --me plain --timeout 100ms --json');
  expect(timedOut).toMatchObject({ code: 4, stdout: '{"event":"timeout","messages":[]}\n' });
  const id = await send('hi');
  expect((await watch.done).code).toBe(0);
  expect(events()).toMatchObject([{ event: 'new_message', messages: [{ id }] }]);
  expect(await waggle.stage(id)).toBe('queued');
});

test('--exec gets ids and no shell, ignores low priority, and coalesces what arrives during a run', async () => {
  const script = 'echo "$WAGGLE_ME $@" >> calls; while [ -e hold ]; do sleep 0.05; done';
  writeFileSync(sandbox.path('wake up.sh'), script);
  writeFileSync(sandbox.path('hold'), '');
  const { watch, send } = await watching('woken', '--exec', `sh "wake up.sh" $HOME;x`);
  const calls = () => readFileSync(sandbox.path('calls'), 'utf8').trim().split('\n');

  await send('idle ping', 1);
  const first = await send('$(reboot)');
  await until('it is woken', () => calls().length === 1);
  const later = [await send('2'), await send('3'), await send('4')];
  rmSync(sandbox.path('hold'));
  await until('it is woken again', () => calls().length === 2);
  expect((await watch.stop()).code).toBe(0);
  expect(calls()).toEqual([
    `woken $HOME;x ${first}`,
    `woken $HOME;x ${[first, ...later].join(' ')}`,
  ]);
});

test('--exec reminds a limited number of times, and outlasts a failing program and a restart', async () => {
  const { send, events } = await watching(
    'reminded',
    '--exec',
    'false',
    '--remind-after',
    '1ms',
    '--max-reminders',
    '1',
  );
  const first = await send('1');
  await until('it is reminded', () => events().length === 2);
  await waggle.crashAndRestart();
  await until(
    'it is back',
    async () => (await waggle.json('who')).find(({ handle }) => handle === 'reminded').active,
  );
  const second = await send('2');
  await until('it is woken again', () => events().length >= 3);
  expect(events().slice(0, 3)).toEqual([
    { event: 'new_message', ids: [first] },
    { event: 'reminder', ids: [first] },
    { event: 'new_message', ids: [first, second] },
  ]);
});
