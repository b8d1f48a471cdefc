import { spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, readFileSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  BUCKETS,
  bucketStream,
  MEDIA,
  OUTCOMES,
  openConnection,
  readRange,
  store,
  subjectOf,
} from '@waggle/bus';
import { quietTelemetry } from '@waggle/telemetry';
import { expect, test } from 'vitest';
import { readParts, toBytes } from '../../libs/server/backup/src/archive.ts';
import { backUp } from '../../libs/server/backup/src/back-up.ts';
import { downloadSnapshot } from '../../libs/server/backup/src/download-snapshot.ts';
import { restore } from '../../libs/server/backup/src/restore.ts';
import { verifyBackup } from '../../libs/server/backup/src/verify.ts';
import { Agents } from '../harness/agents.ts';
import { Cluster } from '../harness/cluster.ts';
import { NatsServer, openBus } from '../harness/nats-server.ts';
import { ROOT } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { gather, inFlight } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';
import { WAGGLE } from '../harness/waggle.ts';

const RELEASED = `${ROOT}/test/surface/released/format-1.backup`;
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const bare = async () => {
  const sandbox = testSandbox();
  const cluster = new Cluster(sandbox, [await NatsServer.start(sandbox)]);
  return { cluster, bus: await openBus(sandbox, cluster.nats.url, { partitions: 1 }) };
};

/** Forty megabytes that do not compress, which is several of the broker's blocks. */
async function fill(bus, subjectFor) {
  await inFlight(4, 80, (i) => store(bus, subjectFor(i), randomBytes(500_000)));
}

async function contents(bus, stream) {
  const { state } = await bus.manager.streams.info(stream);
  const records = (await gather(readRange(bus, stream, 0, state.last_seq))).flat();
  return new Map(records.map((record) => [subjectOf(record), sha256(record.data)]));
}

/** Backs up, with `disturb` run once the copy of `stream` has begun, and restores into a new broker. */
async function backUpAndRestore(bus, stream, disturb) {
  const pieces = [];
  let progress = 0;
  let disturbed = false;
  await backUp(bus, {
    keys: new Map(),
    onProgress(now) {
      if (now.stream === stream) progress++;
    },
    async write(bytes) {
      pieces.push(bytes);
      if (progress < 2 || disturbed) return;
      disturbed = true;
      await disturb();
    },
  });
  expect(disturbed).toBe(true);
  const sandbox = testSandbox();
  const target = new Cluster(sandbox, [await NatsServer.start(sandbox)]);
  const input = Buffer.concat(pieces);
  await target.json('backup --verify -', { input });
  await target.json('restore -', { input });
  return openBus(sandbox, target.nats.url);
}

test.each([
  ['attachments', MEDIA.stream, (i) => `$O.waggle_media.C.${i}`],
  ['outcomes', OUTCOMES.stream, (i) => `outcomes.${i}`],
  ['ledger records', 'WAGGLE_LEDGER_0', (i) => `ledger.0.${i}`],
])('old %s that go during a backup take no newer ones with them', async (_, stream, subjectFor) => {
  const { bus } = await bare();
  await fill(bus, subjectFor);
  // As expiry does, this takes the first of the broker's blocks away.
  const copy = await backUpAndRestore(bus, stream, () =>
    bus.manager.streams.update(stream, { max_msgs: 60, discard: 'old' }),
  );
  const [left, restored] = [await contents(bus, stream), await contents(copy, stream)];
  expect(left.size).toBe(60);
  expect(Object.fromEntries(restored)).toMatchObject(Object.fromEntries(left));
});

test('keys that are written again during a backup are all in it, with their new values', async () => {
  const { bus } = await bare();
  const { stream } = bucketStream(BUCKETS.runtimes);
  const subjectFor = (i) => `$KV.${BUCKETS.runtimes}.${i}`;
  await fill(bus, subjectFor);
  const copy = await backUpAndRestore(bus, stream, () => fill(bus, subjectFor));
  expect(await contents(copy, stream)).toEqual(await contents(bus, stream));
});

test('a reader that pauses does not end a backup, which meanwhile says how far it has got', async () => {
  const waggle = await SingleProcess.start(testSandbox());
  const file = randomBytes(14 << 20);
  const { body } = await new Agents(waggle).rest('user', 'POST /media/upload?fileName=f', file, {
    'content-type': 'application/octet-stream',
  });
  await fill(await waggle.openBus(), (i) => `ledger.0.${i}`);
  const backup = spawn(WAGGLE[0], [WAGGLE[1], 'backup', '-'], {
    env: { ...process.env, ...waggle.env },
  });
  waggle.sandbox.onClose(() => backup.kill('SIGKILL'));
  const [closed, said] = [once(backup, 'close'), gather(backup.stderr)];
  const pieces = [];
  let bytes = 0;
  for await (const piece of backup.stdout) {
    // Longer than the broker waits for an acknowledgement.
    if (bytes < 1e6 && bytes + piece.length >= 1e6) await sleep(7000);
    bytes += piece.length;
    pieces.push(piece);
  }
  expect((await closed)[0]).toBe(0);
  expect((await said).join('')).toMatch(/^Copying WAGGLE_LEDGER_0: .* of .* \(\d+%\)$/m);
  // Nothing had to be copied twice.
  expect(bytes).toBeLessThan(56e6);

  const copy = new SingleProcess(testSandbox(), {
    WAGGLE_HTTP_PORT: '0',
    WAGGLE_GRPC_PORT: '0',
    WAGGLE_NATS_PORT: '0',
  });
  await copy.json('restore -', { input: Buffer.concat(pieces) });
  await copy.up();
  const download = await new Agents(copy).rest('user', `GET ${body.url ?? body.attachment.url}`);
  expect(sha256(download.body)).toBe(sha256(file));
});

test('--verify needs no server, and tells a whole backup from a damaged one', async () => {
  const waggle = new SingleProcess(testSandbox(), { WAGGLE_NATS_URL: 'not even an address' });
  expect(await waggle.json(`backup --verify ${RELEASED}`)).toMatchObject({
    partitions: 2,
    streams: 24,
  });
  const whole = readFileSync(RELEASED);
  const parts = await gather(readParts(createReadStream(RELEASED)));
  const lastStream = parts.findLastIndex(({ $case }) => $case === 'stream');
  const rewritten = async (changed) => Buffer.concat(await gather(toBytes(changed)));
  const damaged = {
    'cut short or damaged\\.': whole.subarray(0, -1),
    'it lacks KV_waggle_directory': await rewritten(parts.slice(0, lastStream)),
    'KV_waggle_directory: it ends early': await rewritten(
      parts.with(-1, { $case: 'chunk', value: Buffer.concat([parts.at(-1).value, Buffer.of(0)]) }),
    ),
  };
  for (const [problem, input] of Object.entries(damaged)) {
    expect(await waggle.run('backup --verify -', { input })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(problem),
    });
  }
});

test('--verify finds the hole in a backup that an earlier release took for whole, and restore warns of it', async () => {
  const { bus } = await bare();
  await fill(bus, (i) => `$O.waggle_media.C.${i}`);
  // That release wrote each snapshot as it came.
  const { description, pieces, close } = await downloadSnapshot(bus, MEDIA.stream);
  await sleep(500);
  await bus.manager.streams.update(MEDIA.stream, { max_msgs: 60, discard: 'old' });
  const chunks = (await gather(pieces).finally(close)).map((value) => ({ $case: 'chunk', value }));
  const parts = await gather(readParts(createReadStream(RELEASED)));
  const start = parts.findIndex(
    ({ $case, value }) => $case === 'stream' && value.includes(MEDIA.stream),
  );
  const end = parts.findIndex(({ $case }, i) => $case === 'stream' && i > start);
  parts.splice(
    start,
    end - start,
    { $case: 'stream', value: JSON.stringify(description) },
    ...chunks,
  );

  const waggle = new SingleProcess(testSandbox(), {});
  writeFileSync(waggle.sandbox.path('old'), Buffer.concat(await gather(toBytes(parts))));
  const missing = /OBJ_waggle_media: \d+ records are missing/;
  expect(await waggle.run('backup --verify old')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(missing),
  });
  expect(await waggle.json('restore old')).toMatchObject({
    warnings: [expect.stringMatching(missing)],
  });
});

test('a broker with no store, or with part of one, gives no backup and is left as it was', async () => {
  const sandbox = testSandbox();
  const cluster = new Cluster(sandbox, [await NatsServer.start(sandbox)]);
  for (const _ of [1, 2])
    expect(await cluster.run('backup out')).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('no store'),
    });
  await (await cluster.bus()).manager.streams.delete(OUTCOMES.stream);
  expect(await cluster.run('backup out')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('lacks the stream WAGGLE_OUTCOMES'),
  });
  expect((await cluster.run('backup --verify out')).stderr).toContain('no such file');
});

test('a restore gets past an upload that the broker drops, and one that it ends early with the whole stream', async () => {
  const { bus } = await bare();
  await inFlight(1, 3, (i) => store(bus, `outcomes.${i}`, randomBytes(1000)));
  const pieces = [];
  await backUp(bus, {
    keys: new Map(),
    onProgress: () => undefined,
    write: async (bytes) => pieces.push(bytes),
  });
  const verified = await verifyBackup(Readable.from(pieces));
  let reads = 0;
  /** The first reading spoils the stream's chunk. The second follows it with an empty frame of padding. */
  async function* altered() {
    const isFirst = ++reads === 1;
    let stream = '';
    for await (const part of readParts(Readable.from(pieces))) {
      if (part.$case === 'stream') stream = JSON.parse(part.value).config.name;
      const isAltered = part.$case === 'chunk' && stream === OUTCOMES.stream;
      if (!isAltered || !isFirst) yield part;
      if (isAltered)
        yield { $case: 'chunk', value: Buffer.from(isFirst ? 'ffffffffff' : 'fe000000', 'hex') };
    }
  }

  const sandbox = testSandbox();
  const { url } = await NatsServer.start(sandbox);
  const connection = await openConnection({
    servers: [url],
    name: 'test',
    telemetry: quietTelemetry(),
  });
  sandbox.onClose(() => connection.nats.close());
  await restore(connection, {
    read: () => toBytes(altered()),
    verified,
    replicas: 1,
    onStream: () => undefined,
  });
  expect(reads).toBe(2);
  expect(await contents(connection, OUTCOMES.stream)).toEqual(await contents(bus, OUTCOMES.stream));
});
