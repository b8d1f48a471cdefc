import { readFileSync } from 'node:fs';
import { accountsConfig, outboundLog } from '@waggle/bus';
import { partitionOf } from '@waggle/model';
import { dial } from '@waggle/nats';
import { quietTelemetry } from '@waggle/telemetry';
import { expect, test } from 'vitest';
import { Cluster } from '../harness/cluster.ts';
import { passwordOf } from '../harness/nats-cluster.ts';
import { ROOT } from '../harness/sandbox.ts';
import { until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';

test('the accounts that we ship are what `waggle nats-accounts` prints', () => {
  expect(readFileSync(`${ROOT}/deploy/nats/accounts.conf`, 'utf8')).toBe(accountsConfig(8));
});

test("each service can do all of its own job, and the broker refuses it the others'", async () => {
  const sandbox = testSandbox();
  const cluster = await (await Cluster.replicated(sandbox, { WAGGLE_RETENTION: '10s' })).launch();
  const env = { WAGGLE_URL: cluster.url };
  await cluster.json('agent add bob', { env });
  const { conversationId } = await cluster.json('send --to bob --body hi', { env });
  for (const command of [
    'drain --me bob',
    'thread --id p2p/bob__user',
    'dlq list',
    'task start bob --title wait',
    'task list',
    'dlq purge',
    'who',
    'doctor',
  ]) {
    await cluster.json(command, { env });
  }
  // Retention comes last of all, after checkpoints and trims.
  const { manager } = await cluster.bus();
  const { stream } = outboundLog(partitionOf(conversationId, 8));
  await until(
    'it is purged',
    async () => (await manager.streams.info(stream)).state.messages === 0,
  );
  expect(cluster.complaints()).toEqual([]);

  const forbidden = {
    gateway: [
      'outbound.0',
      'receipts.0',
      '$JS.API.STREAM.PURGE.WAGGLE_OUTBOUND_0',
      '$KV.waggle_cluster.leases.dispatch',
      '$JS.API.STREAM.DELETE.WAGGLE_OUTBOUND_0',
    ],
    ingest: [
      'outbound.0',
      '$KV.waggle_directory.user',
      '$JS.API.DIRECT.GET.WAGGLE_OUTBOUND_0',
      '$JS.API.STREAM.MSG.GET.KV_waggle_requests',
      '$JS.API.STREAM.PURGE.WAGGLE_INBOUND_0',
      '$JS.API.STREAM.CREATE.MINE',
    ],
    coordinator: [
      'outbound.0',
      '$KV.waggle_directory.user',
      '$JS.API.DIRECT.GET.WAGGLE_OUTBOUND_0',
    ],
    dispatch: [
      '$KV.waggle_requests.user._.x',
      'receipts.0',
      '$KV.waggle_directory.user',
      '$JS.API.STREAM.CREATE.MINE',
    ],
    delivery: [
      'inbound.0',
      'outbound.0',
      '$KV.waggle_directory.user',
      '$JS.API.CONSUMER.CREATE.WAGGLE_INBOUND_0',
      '$JS.API.STREAM.DELETE.WAGGLE_LEDGER_0',
    ],
  };
  for (const [user, subjects] of Object.entries(forbidden)) {
    const nats = await dial({
      servers: [cluster.nats.url],
      name: user,
      user,
      password: passwordOf(user),
      log: quietTelemetry().log,
    });
    sandbox.onClose(() => nats.close());
    for (const subject of subjects)
      await expect(nats.request(subject, '', { timeout: 30_000 })).rejects.toThrow(
        /Permissions Violation/,
      );
    expect(String(await nats.subscribe('reply.backup.>').closed)).toMatch(/Permissions Violation/);
  }
});
