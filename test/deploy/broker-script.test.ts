import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Child } from '../harness/child.ts';
import { ROOT } from '../harness/sandbox.ts';
import { testSandbox } from '../harness/vitest.ts';

test.runIf(process.platform === 'linux')(
  'a broker that hangs as it shuts down after a full disk is ended anyway',
  async () => {
    const sandbox = testSandbox();
    const hanging = `#!${process.execPath}
      process.on('SIGTERM', () => console.log('hanging')).on('SIGQUIT', () => process.exit(2));
      console.error('write: no space left on device');
      setTimeout(() => undefined, 60_000);`;
    writeFileSync(sandbox.path('nats-server'), hanging, { mode: 0o755 });
    const broker = new Child(
      sandbox,
      ['sh', `${ROOT}/deploy/nats/start.sh`, 'unused.conf', sandbox.path('store')],
      { env: { PATH: `${sandbox.folder}:${process.env.PATH}` } },
    );
    expect(await broker.done).toMatchObject({ code: 2, stdout: 'hanging\n' });
  },
);
