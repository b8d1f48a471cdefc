import { expect, test } from 'vitest';
import { inboundLog, lastSequence, withoutTrimming } from '../../libs/server/bus/src/index.ts';
import { Cluster } from '../harness/cluster.ts';
import { until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';

test('a message skips the inbound log while dispatch answers, and keeps its place when it cannot', async () => {
  const cluster = await Cluster.start(testSandbox(), { gateway: 2 }, { WAGGLE_PARTITIONS: '1' });
  await cluster.addAgents('bob');
  const bus = await cluster.bus();
  const gateways = cluster.replicas.gateway.map(({ url }) => cluster.dial('user', url));
  const sent = [];
  /** Sends through each gateway in turn, and says whether the message went through the log. */
  const isLogged = async () => {
    const before = await lastSequence(bus, inboundLog(0).stream);
    const body = String(sent.length);
    const { duplicate } = await gateways[sent.push(body) % 2].bus.send({ to: ['bob'], body });
    expect(duplicate).toBe(false);
    return (await lastSequence(bus, inboundLog(0).stream)) > before;
  };
  const untilDirect = () =>
    until('messages go directly', async () => !(await isLogged()) && !(await isLogged()));

  await untilDirect();
  const { child } = cluster.first('dispatch');
  child.pause();
  expect(await isLogged()).toBe(true);
  child.resume();
  await untilDirect();

  await withoutTrimming(bus, () =>
    until('a backup has messages logged', async () => (await isLogged()) && isLogged()),
  );
  await untilDirect();
  expect((await cluster.inboxOf('bob', sent.length)).map(({ body }) => body)).toEqual(sent);
});
