import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Child } from '../harness/child.ts';
import { ROOT } from '../harness/sandbox.ts';
import { testSandbox } from '../harness/vitest.ts';

test("the README's first screen works as written", async () => {
  const [first, second] = [
    ...readFileSync(`${ROOT}/README.md`, 'utf8').matchAll(/```sh\n(.*?)```/gs),
  ];
  const sandbox = testSandbox();
  const ports = { WAGGLE_HTTP_PORT: '0', WAGGLE_GRPC_PORT: '0', WAGGLE_NATS_PORT: '0' };
  const options = { cwd: ROOT, env: { WAGGLE_HOME: sandbox.path('home'), ...ports } };

  const server = new Child(sandbox, ['sh', '-c', `exec ${first[1]}`], options);
  await server.says(/Waggle is up/);
  const { code, stdout, stderr } = await new Child(sandbox, ['sh', '-ec', second[1]], options).done;

  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/alice → bob.*Is the build green\?.*bob → alice.*It is\..*bob: handled/s);
  await server.stop();
});
