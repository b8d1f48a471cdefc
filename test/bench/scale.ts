import { outboundLog } from '@waggle/bus';
import { WaggleAgent } from 'waggle-bus';
import type { Sandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { gather, inFlight, until } from '../harness/until.ts';
import { createAgent } from './create-agent.ts';
import { residentMiB } from './memory.ts';
import { medianTime, type Reading, type Scenario } from './scenario.ts';

const GROUP = 1000;
const BODY = 'All hands. '.repeat(10_000);

/** Each agent has a key, a connection and a stream of its own. */
async function withAgents(sandbox: Sandbox, count: number): Promise<Reading> {
  const waggle = await SingleProcess.start(sandbox, { WAGGLE_FSYNC: '1s' });
  const { manager, partitions } = await waggle.openBus();
  let handled = 0;
  await inFlight(32, count, async (i) => {
    const { key } = await waggle.as('user').directory.addAgent({ handle: `a${i}` });
    const agent = new WaggleAgent({ url: waggle.url, apiKey: key });
    // Not awaited, so that all of them stop at once.
    sandbox.onClose(() => void agent.stop({ graceMs: 0 }));
    await agent.on('message', () => void handled++).start();
  });
  sandbox.onClose(() => waggle.server.kill());

  const to = Array.from({ length: Math.min(count, GROUP) }, (_, i) => `a${i}`);
  const sender = createAgent(waggle, 'user');
  const groupMs = await medianTime(1, async () => {
    await sender.send({ to, thread: 'all' }, BODY);
    await until('all have handled it', () => handled === to.length);
  });
  const logs = await Promise.all(
    Array.from({ length: partitions }, (_, i) => manager.streams.info(outboundLog(i).stream)),
  );
  const standings = (await gather(waggle.as('user').directory.who())).flatMap(
    (page) => page.standings,
  );
  return {
    value: residentMiB(waggle.server.pid),
    connected: standings.filter(({ active }) => active).length,
    consumers: (await manager.getAccountInfo()).consumers,
    groupMs,
    groupCopies: logs.reduce((sum, { state }) => sum + state.bytes, 0) / BODY.length,
  };
}

/** The memory of all five services with 10,000 agents connected, beside that with 10. */
export const scale: Scenario = {
  unit: 'MiB',
  ours: (sandbox) => withAgents(sandbox, 10_000),
  baseline: (sandbox) => withAgents(sandbox, 10),
};
