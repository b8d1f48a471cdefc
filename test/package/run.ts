/** `npm run test:package`: installs the package both ways, outside the checkout, and uses it. It needs the npm registry. */
import { deepStrictEqual, match, ok, strictEqual } from 'node:assert';
import { mkdirSync, writeFileSync } from 'node:fs';
import { Child } from '../harness/child.ts';
import { inSandbox, ROOT, type Sandbox } from '../harness/sandbox.ts';

const USE_EVERY_EXPORT = `import { WaggleAgent, WaitError } from 'waggle-bus';
import { PROTOCOL_VERSION } from 'waggle-bus/adapter';
import { popcount } from 'waggle-bus/bitmask';
import { Orchestrator } from 'waggle-bus/saga';
import { TestAgent } from 'waggle-bus/testing';

const bits: number = popcount(7n);
// @ts-expect-error A message has no such field, so the types are not just any.
const agent = new WaggleAgent({ handle: 'bob' }).on('message', ({ messages }) => messages[0]?.txet);
console.log(bits, typeof PROTOCOL_VERSION !== 'undefined', (await new Orchestrator().start()).length, (await agent.getProfile()).id);
await agent.stop();
const tested = new TestAgent((context) => context.ask('q', 'ann', 'Well?'), { answers: { ann: { fail: 'expired' } } });
console.log((await tested.send('go')).errors[0] instanceof WaitError);
`;

const tool = (name: string): string => `${ROOT}/node_modules/.bin/${name}`;

async function run(
  sandbox: Sandbox,
  cwd: string,
  command: string[],
  env: NodeJS.ProcessEnv = {},
): Promise<string> {
  const { code, stdout, stderr } = await new Child(sandbox, command, { cwd, env }).done;
  strictEqual(code, 0, `${command.join(' ')}\n${stdout}${stderr}`);
  return stdout;
}

async function installAndUse(sandbox: Sandbox, name: string, source: string): Promise<void> {
  const cwd = sandbox.path(name);
  const env = {
    WAGGLE_HOME: `${cwd}/home`,
    WAGGLE_HTTP_PORT: '0',
    WAGGLE_GRPC_PORT: '0',
    WAGGLE_NATS_PORT: '0',
  };
  const there = (...command: string[]): Promise<string> => run(sandbox, cwd, command, env);
  mkdirSync(cwd);
  writeFileSync(`${cwd}/package.json`, '{"type":"module"}');
  await there('npm', 'install', '--no-audit', '--no-fund', source);

  const waggle = `${cwd}/node_modules/.bin/waggle`;
  const server = new Child(sandbox, [waggle, 'up', '--json'], { cwd, env });
  const { http } = JSON.parse((await server.says(/.*\n/))[0]);
  await there(waggle, 'agent', 'add', 'bob');
  await there(waggle, 'send', '--to', 'bob', '--body', 'hello');
  match(await there(waggle, 'drain', '--me', 'bob'), /hello/);
  const assets = [...(await (await fetch(http)).text()).matchAll(/"(\/assets\/.*?)"/g)];
  ok(assets.length > 0);
  for (const [, path] of assets) strictEqual((await fetch(http + path)).status, 200);

  writeFileSync(`${cwd}/use.ts`, USE_EVERY_EXPORT);
  await there(
    tool('tsc'),
    '--strict',
    '--module',
    'nodenext',
    '--types',
    'node',
    '--typeRoots',
    `${ROOT}/node_modules/@types`,
    'use.ts',
  );
  deepStrictEqual(await there(process.execPath, 'use.js'), '3 true 0 bob\ntrue\n');
  await server.stop();
  console.log(`Installed from ${name}, it works.`);
}

await inSandbox(async (sandbox) => {
  const packed = await run(sandbox, ROOT, [
    'npm',
    'pack',
    '--silent',
    '--pack-destination',
    sandbox.folder,
  ]);
  const tarball = sandbox.path(packed.trim().split('\n').at(-1) ?? '');
  await run(sandbox, ROOT, [tool('publint'), 'run', '--strict', tarball]);
  await run(sandbox, ROOT, [tool('attw'), '--profile', 'esm-only', tarball]);
  console.log('publint and attw pass.');
  await installAndUse(sandbox, 'tarball', tarball);
  await installAndUse(sandbox, 'git', `git+file://${ROOT}`);
});
