import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Child } from '../harness/child.ts';
import { ROOT } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { need, testSandbox } from '../harness/vitest.ts';

test('a Python client, generated from the proto, sends and streams', async (context) => {
  const hasGrpc = (python) =>
    spawnSync(python, ['-c', 'import grpc, grpc_tools.protoc']).status === 0;
  const python = need(
    context,
    ['/usr/bin/python3', 'python3'].find(hasGrpc),
    'Python with grpcio and grpcio-tools',
  );
  const sandbox = testSandbox();
  const waggle = await SingleProcess.start(sandbox);
  await waggle.addAgents('shouter');
  const protos = readdirSync(`${ROOT}/proto/waggle/v1`).map(
    (name) => `${ROOT}/proto/waggle/v1/${name}`,
  );
  const protoc = [
    python,
    '-m',
    'grpc_tools.protoc',
    `-I${ROOT}/proto`,
    '--python_out=.',
    '--grpc_python_out=.',
  ];
  expect(await new Child(sandbox, [...protoc, ...protos]).done).toMatchObject({ code: 0 });

  const env = {
    PYTHONPATH: sandbox.folder,
    WAGGLE_URL: waggle.url,
    WAGGLE_KEY: waggle.home.readKey('shouter'),
    no_proxy: '127.0.0.1',
  };
  const agent = new Child(
    sandbox,
    [python, `${ROOT}/examples/python/agent.py`, 'user', 'I am up.'],
    { env },
  );
  await agent.says(/connected as shouter/);
  const { id } = await waggle.json('send --to shouter --body grüße');
  await until('it has answered', async () => (await waggle.inbox('user')).length === 2);

  expect(await waggle.inbox('user')).toMatchObject([
    { body: 'I am up.' },
    { body: 'GRÜSSE', refs: [id] },
  ]);
  expect(await waggle.stage(id)).toBe('handled');
  expect(await agent.stop()).toMatchObject({ code: 0 });
});
