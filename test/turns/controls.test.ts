import { once } from 'node:events';
import { beforeAll, expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { suiteSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
let agents: Agents;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox);
  agents = new Agents(waggle);
});

const control = (id, fields) => ({
  id,
  label: id,
  options: ['a', 'b'].map((value) => ({ value, label: value })),
  defaultValue: 'a',
  ...fields,
});
const DESCRIPTOR = {
  coreControls: [
    control('workspace', { availability: 'setup', selectionPolicy: 'required_explicit' }),
    control('model', { availability: 'setup_and_live', liveBehavior: 'next_turn' }),
    control('fixed', { availability: 'setup_and_live', liveBehavior: 'none' }),
  ],
  runtimeControls: [control('verbosity', { availability: 'live', liveBehavior: 'immediate' })],
};
const signal = (me, { conversationId }, name, as = 'user') =>
  agents.rest(as, `POST /conversations/${conversationId}/agents/${me}/signals`, { signal: name });

test('an agent advertises only what it has a handler for', async () => {
  const { me, start } = await agents.add();
  const advertised = async () => {
    const { signals, runtimeDescriptor } = (await agents.rest('user', `GET /agents/${me}/runtime`))
      .body;
    return `${signals} ${runtimeDescriptor.runtimeControls[0].liveBehavior}`;
  };
  const agent = await start({
    runtimeDescriptor: DESCRIPTOR,
    runtimeControls: { onInterrupt() {} },
  });
  expect(await advertised()).toBe('interrupt next_turn');
  agent.on('newSession', () => undefined).on('config', () => undefined);
  await until('it says so', async () => (await advertised()) === 'interrupt,new_session immediate');
});

test.each([
  [/availability/, { coreControls: [control('x', { availability: 'sometimes' })] }],
  [
    /coreControls\[0\].defaultValue: is not one of the options/,
    { coreControls: [control('x', { availability: 'setup', defaultValue: 'z' })] },
  ],
  [
    /"x" is used twice/,
    {
      coreControls: [control('x', { availability: 'setup' })],
      runtimeControls: [control('x', { availability: 'setup' })],
    },
  ],
  [/could never be set/, { coreControls: [control('x', { availability: 'live' })] }],
  [
    /root "dev" is not in workspaceRoots/,
    {
      coreControls: [
        control('x', {
          availability: 'setup',
          options: [{ value: 'a', label: 'a', workspaceRootId: 'dev' }],
        }),
      ],
    },
  ],
  [
    /must stay inside its root/,
    {
      coreControls: [
        control('x', {
          availability: 'setup',
          options: [{ value: 'a', label: 'a', workspaceRelativePath: 'x/../../etc' }],
        }),
      ],
    },
  ],
])('a descriptor is refused: %s', async (message, runtimeDescriptor) => {
  await expect((await agents.add()).start({ runtimeDescriptor })).rejects.toThrow(message);
});

test('settings follow every rule of the descriptor', async () => {
  const { me, start, ask } = await agents.add();
  const seen = [];
  const pushed = [];
  let applying = true;
  const agent = await start({ runtimeDescriptor: DESCRIPTOR }, ({ config, missingConfig }) =>
    seen.push([config, missingConfig]),
  );
  agent.on(
    'config',
    ({ values }) => pushed.push(values) && until('it has applied them', () => !applying),
  );
  await until('it is advertised', async () =>
    JSON.stringify((await agents.rest(me, `GET /agents/${me}/runtime`)).body).includes('immediate'),
  );
  const { id } = await agent.createConversation({ memberIds: ['user'] });
  const path = `/conversations/${id}/agents/${me}/config`;
  const set = async (values, as = 'user') =>
    (await agents.rest(as, `PUT ${path}`, { values })).body;

  expect((await set({ workspace: 'b' }, me)).code).toBe('forbidden');
  expect((await set({ model: 'b' })).message).toMatch(/Choose workspace too/);
  expect((await set({ workspace: '../etc' })).message).toMatch(/not an option of workspace/);
  expect((await set({ colour: 'a' })).message).toMatch(/no control "colour"/);
  expect((await set({ workspace: 'b', verbosity: 'b' })).message).toMatch(
    /only once the session has had a turn/,
  );
  expect(await set({ workspace: 'b' })).toMatchObject({ pending: [], missing: [], started: false });
  await ask('1');

  for (const values of [{ workspace: 'a' }, { fixed: 'b' }])
    expect((await set(values)).message).toMatch(/fixed for this session/);
  expect((await set({ model: 'b', verbosity: 'b' })).pending).toEqual(['model', 'verbosity']);
  await until('it is pushed', () => pushed.length > 0);
  applying = false;
  await until(
    'only the next turn is waited for',
    async () => String((await agents.rest('user', `GET ${path}`)).body.pending) === 'model',
  );
  await ask('2');
  expect((await agents.rest('user', `GET ${path}`)).body.pending).toEqual([]);
  await signal(me, { conversationId: id }, 'new_session');
  await ask('3');

  expect(pushed).toEqual([{ verbosity: 'b' }]);
  expect(seen).toEqual([
    [{ workspace: 'b', model: 'a', fixed: 'a', verbosity: 'a' }, []],
    [{ workspace: 'b', model: 'b', fixed: 'a', verbosity: 'b' }, []],
    [{ model: 'a', fixed: 'a', verbosity: 'a' }, ['workspace']],
  ]);
});

test('an interrupt reaches the replica that holds the turn, which is not retried, and the queue goes on', async () => {
  const { me, start, send, reach } = await agents.add();
  const log = [];
  for (const replica of ['x', 'y']) {
    const onInterrupt = ({ abortSignal }) => log.push(`${replica} told ${abortSignal.aborted}`);
    await start(
      { runtimeControls: { onInterrupt } },
      async ({ messages: [{ text }], abortSignal }) => {
        log.push(`${replica} got ${text}`);
        if (text === 'slow') await once(abortSignal, 'abort');
        abortSignal.throwIfAborted();
      },
    );
  }
  const slow = await send('slow');
  await until('it has begun', () => log.length === 1);
  const next = await send('next');
  expect((await signal(me, slow, 'interrupt', me)).status).toBe(403);
  expect((await signal(me, slow, 'interrupt')).body).toEqual({
    turnId: expect.any(String),
    droppedMessageIds: [],
  });
  await reach(next.id, 'handled');
  const [holder] = log[0];
  expect(log).toEqual([
    `${holder} got slow`,
    `${holder} told true`,
    expect.stringMatching(/got next/),
  ]);
  expect((await waggle.json(`trace ${slow.id}`)).recipients).toMatchObject([
    { stage: 'handled', reason: expect.stringContaining('interrupted') },
  ]);
});

test('stop-and-drop expires the queue and names it, and a new session starts empty', async () => {
  const { me, start, send, ask } = await agents.add();
  const counts = [];
  const dropped = [];
  const runtimeControls = {
    onStopAndDrop: ({ droppedMessageIds }) => dropped.push(...droppedMessageIds),
  };
  await start(
    { sessions: { enabled: true }, runtimeControls },
    async ({ messages: [{ text }], session, abortSignal }) => {
      counts.push(session.messages.length);
      if (text === 'slow') await once(abortSignal, 'abort');
    },
  );
  const first = await ask('first');
  await send('slow');
  await until('it has begun', () => counts.length === 2);
  const queued = [(await send('a')).id, (await send('b')).id];
  await signal(me, first, 'stop_and_drop');
  await until('it is told', () => dropped.length > 0);
  expect(dropped).toEqual(queued);
  expect(await waggle.stage(queued[1])).toBe('expired');
  await signal(me, first, 'new_session');
  await ask('fresh');
  expect(counts).toEqual([1, 2, 1]);
});
