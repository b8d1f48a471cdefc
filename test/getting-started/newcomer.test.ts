import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { findProgram } from '@waggle/home';
import { beforeAll, expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { Child } from '../harness/child.ts';
import { DEFAULT_PARTITIONS } from '../harness/partitions.ts';
import { ROOT } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { need, suiteSandbox, testSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
let agents: Agents;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox, DEFAULT_PARTITIONS);
  agents = new Agents(waggle);
  mkdirSync(sandbox.path('node_modules'));
  symlinkSync(ROOT, sandbox.path('node_modules', 'waggle-bus'));
});
const blocks = (page, language) =>
  [
    ...readFileSync(`${ROOT}/${page}`, 'utf8').matchAll(
      new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, 'gs'),
    ),
  ].map(([, code]) => code);

test('a fresh home offers the demo agent, which answers', async () => {
  const fresh = new SingleProcess(testSandbox(), {
    WAGGLE_HTTP_PORT: '0',
    WAGGLE_GRPC_PORT: '0',
    WAGGLE_NATS_PORT: '0',
  });
  const [, command] = await fresh.spawn(['up']).says(/demo agent: waggle (.*)\n/);
  for (const turn of [1, 2]) {
    const { code, stdout, stderr } = await fresh.run(command, { input: 'hello\n' });
    expect({ code, stdout }).toEqual({
      code: 0,
      stdout: expect.stringMatching(new RegExp(`^demo: You said: hello\\n.*turn ${turn}`)),
    });
    expect(stderr).toContain('demo is');
  }
  expect((await fresh.run(command, { input: 'one\n/new\ntwo\n' })).stdout).toMatch(
    /said: one.*turn 3.*said: two.*turn 1/s,
  );
  expect(await fresh.json('list')).toEqual([]);
});

test('init makes a project that runs at once, and overwrites nothing', async () => {
  expect(await waggle.json(['init', 'My Helper'])).toMatchObject({
    handle: 'my-helper',
    added: true,
  });
  const agent = new Child(sandbox, [process.execPath, 'agent.js'], {
    cwd: sandbox.path('My Helper'),
    env: waggle.env,
  });
  await agent.says(/is listening/);
  expect((await waggle.run('chat my-helper', { input: 'hi \u001b[2J\n' })).stdout).toBe(
    'my-helper: You said: hi \\x1b[2J (after 0 earlier messages)\n',
  );
  expect(await agent.stop()).toMatchObject({ code: 0, stderr: '' });
  expect(await waggle.run(['init', 'My Helper'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('nothing is overwritten'),
  });
});

test('chat shows progress, and Ctrl-C interrupts the turn', async () => {
  const { me, start } = await agents.add();
  let aborted = false;
  await start({}, async ({ turn, abortSignal }) => {
    await turn.setTool('compiling');
    await once(abortSignal, 'abort');
    aborted = true;
  });
  const chat = waggle.spawn(['chat', me], { input: 'go\n' });
  await chat.says(/is using a tool: compiling/, 'stderr');
  chat.process.kill('SIGINT');
  expect(await chat.done).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Interrupted'),
  });
  await until('the handler has stopped', () => aborted);
  expect((await waggle.run('chat nobody')).code).toBe(3);
});

test("a killed replica's live state lapses, and another gets its turn with the attempt number", async () => {
  const { me, start, send, thread, reach } = await agents.add();
  const code = `import { WaggleAgent } from 'waggle-bus';
    await new WaggleAgent({ handle: '${me}', leaseMs: 1000 }).on('message', ({ turn }) => turn.setTool('x').then(() => process.kill(process.pid, 'SIGKILL'))).start();`;
  const { id, conversationId } = await send('x');
  await new Child(sandbox, [process.execPath, '--input-type=module', '-e', code], {
    env: waggle.env,
  }).done;
  await until(
    'its state has lapsed',
    async () => (await agents.activity(conversationId)).length === 0,
  );
  await start({}, ({ attempt, replyFinal }) => replyFinal(`attempt ${attempt}`));
  await reach(id, 'handled');
  expect((await thread()).map(({ body }) => body)).toEqual(['x', 'attempt 2']);
});

const EXAMPLES = ['README.md', 'docs/sdk.md', 'docs/controls.md', 'docs/waiting.md'].flatMap(
  (page) => blocks(page, 'js').map((code, i) => [`${page} ${i + 1}`, code]),
);

/** Plays the reviewer and the person that the first example of a waiting turn needs. */
async function reviewAndApprove() {
  const [question] = await waggle.inboxOf('reviewer', 1);
  await waggle.as('reviewer').bus.send({ replyTo: question.id, body: 'It reads well.' });
  const { id } = await until('the approval has come', async () =>
    (await waggle.inbox('user')).find(({ expects }) => expects),
  );
  await waggle.as('user').waiting.decide({ id, approve: true });
}

test.each(EXAMPLES)('the example in %s runs, and answers', async (name, code) => {
  const { me, thread } = await agents.add();
  if (code.includes("'reviewer'")) await waggle.addAgents('reviewer');
  const file = sandbox.path(`${name.replace(/\W/g, '-')}.mjs`);
  writeFileSync(file, code);
  writeFileSync(sandbox.path('note.txt'), 'three small words');
  const agent = new Child(sandbox, [process.execPath, file], {
    env: { ...waggle.env, WAGGLE_URL: waggle.url, WAGGLE_KEY: waggle.home.readKey(me) },
  });
  await Promise.all([
    waggle.json(
      `send --to ${me} --body hello --attach note.txt --wait-for handled --wait-timeout 60s`,
    ),
    code.includes('ctx.approve') && reviewAndApprove(),
  ]);
  expect((await thread()).at(-1).sender).toBe(me);
  expect((await agent.stop()).stderr).toBe('');
});

test("the examples are sound under the package's published types", async () => {
  const files = EXAMPLES.map(([, code], i) => {
    writeFileSync(sandbox.path(`typed-${i}.mts`), code);
    return `typed-${i}.mts`;
  });
  writeFileSync(
    sandbox.path('wrong.mts'),
    "import { WaggleAgent } from 'waggle-bus'; new WaggleAgent().on('message', (c) => c.messages[0].txet);",
  );
  const flags =
    `--noEmit --strict --module nodenext --types node --typeRoots ${ROOT}/node_modules/@types`.split(
      ' ',
    );
  const { stdout } = await new Child(sandbox, [
    `${ROOT}/node_modules/.bin/tsc`,
    ...flags,
    ...files,
    ...['adapter/terminal', 'swarm/swarm', 'team/team', 'trip/agents'].map(
      (name) => `${ROOT}/examples/${name}.ts`,
    ),
    'wrong.mts',
  ]).done;
  expect(stdout.trim().split('\n')).toEqual([expect.stringMatching(/^wrong.mts.*txet/)]);
});

test('the walk-through with curl alone works as written', async (context) => {
  need(context, findProgram('curl'), 'curl on PATH');
  const script = blocks('docs/rest.md', 'sh')
    .join('')
    .replace('http://127.0.0.1:7420', waggle.httpUrl);
  const env = { ...waggle.env, PATH: `${ROOT}/bin:${process.env.PATH}`, no_proxy: '127.0.0.1' };
  const { code, stdout, stderr } = await new Child(sandbox, ['sh', '-ec', script], { env }).done;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(
    /"agentId":"curly".*"text":"Ping\?".*"text":"Pong\.".*the notes.*"stage":"handled"/s,
  );
});
