import { RetryableError } from '@waggle/nats';
import {
  DispatchCheckpoint,
  DispatchServiceDefinition,
  encode,
  LogPosition,
} from '@waggle/protocol';
import { expect, test } from 'vitest';
import {
  CHECKPOINTS,
  CheckpointStore,
  epochOf,
  FencedError,
  FencedLog,
  inboundLog,
  LogFollower,
  listSubjects,
  outboundLog,
  readRange,
  rpcClient,
  serveRpc,
  store,
} from '../../libs/server/bus/src/index.ts';
import { NatsServer, openBus } from '../harness/nats-server.ts';
import { gather, inFlight, until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';

const text = (value) => Buffer.from(value);
const owner = (epoch) => ({ epoch, signal: new AbortController().signal });

async function setUp() {
  const sandbox = testSandbox();
  const nats = await NatsServer.start(sandbox);
  const bus = await openBus(sandbox, nats.url, { partitions: 1 });
  const contents = async ({ stream }) =>
    (await gather(readRange(bus, stream, 0, 100)))
      .flat()
      .map((r) => `${epochOf(r)}:${Buffer.from(r.data)}`);
  return { sandbox, nats, bus, contents };
}

test('replicas that start at once make one store, stamped with its format', async () => {
  const sandbox = testSandbox();
  const { url } = await NatsServer.start(sandbox);
  const buses = await Promise.all([1, 2, 3].map(() => openBus(sandbox, url, { partitions: 2 })));
  const streams = await gather(buses[0].manager.streams.list());
  expect(streams).toHaveLength(14 + 2 * 5);
  for (const { config } of streams) expect(config.metadata['waggle.format']).toBe('2');
  expect((await openBus(sandbox, url)).partitions).toBe(2);
  await expect(openBus(sandbox, url, { partitions: 4 })).rejects.toThrow(/made with 2/);
});

test('a store in a later format is refused', async () => {
  const { sandbox, nats, bus } = await setUp();
  await bus.manager.streams.update(outboundLog(0).stream, { metadata: { 'waggle.format': '3' } });
  await expect(openBus(sandbox, nats.url)).rejects.toThrow(/storage format 3.*Upgrade Waggle/);
});

test('after a fence, the old owner can neither write nor open the log again', async () => {
  const { bus, contents } = await setUp();
  const log = outboundLog(0);
  const old = await FencedLog.open(bus, log, owner(1));
  await old.append(text('a'));
  const next = await FencedLog.open(bus, log, owner(2));
  await expect(old.append(text('stale'))).rejects.toThrow(FencedError);
  await next.append(text('b'));
  await expect(old.append(text('stale'))).rejects.toThrow(FencedError);
  await expect(FencedLog.open(bus, log, owner(1))).rejects.toThrow(FencedError);
  expect(await contents(log)).toEqual(['1:', '1:a', '2:', '2:b']);
});

test('a write whose reply is lost is stored once, and succeeds', async () => {
  const { bus, contents } = await setUp();
  let loseNext = false;
  const request = async (...args) => {
    const reply = await bus.request(...args);
    if (!loseNext) return reply;
    loseNext = false;
    throw new RetryableError('timed out');
  };
  const log = await FencedLog.open({ ...bus, request }, outboundLog(0), owner(1));
  loseNext = true;
  expect(await log.append(text('a'))).toBe(2);
  expect(await log.append(text('b'))).toBe(3);
  expect(await contents(outboundLog(0))).toEqual(['1:', '1:a', '1:b']);
});

test('a follower gets each record once and in order, through a stall and a restart of the broker', async () => {
  const { sandbox, nats, bus } = await setUp();
  const log = inboundLog(0);
  let written = 0;
  const write = (count) =>
    inFlight(8, count, () =>
      store(bus, log.subject, Buffer.alloc(20_000), { id: String(written++) }),
    );
  const seen = [];
  let unstall = () => undefined;
  const stall = new Promise((resolve) => {
    unstall = resolve;
  });
  await write(10);
  const follower = new LogFollower(bus, log, {
    after: LogPosition.create({ sequence: 4 }),
    onRecords: async (records) => {
      seen.push(...records.map(({ sequence }) => sequence));
      await stall;
    },
    onFailure: (error) => seen.push(error),
  });
  sandbox.onClose(() => follower.stop());
  await write(300);
  unstall();
  await nats.restart();
  await write(10);
  await until('it has caught up', () => follower.catchUp(1000));
  expect(seen).toEqual(Array.from({ length: 316 }, (_, i) => i + 5));
});

test('a checkpoint larger than a payload comes back whole, and an older one never replaces it', async () => {
  const { bus } = await setUp();
  const checkpoints = await CheckpointStore.open(bus, 'dispatch', 0, DispatchCheckpoint);
  const at = (n) =>
    DispatchCheckpoint.create({ keys: [{ atMs: n, digests: String(n).repeat(2_500_000) }] });
  const save = (n) => checkpoints.save(n, encode(DispatchCheckpoint, at(n)), async () => undefined);
  expect(await checkpoints.load()).toEqual(DispatchCheckpoint.create());
  await save(5);
  await expect(checkpoints.confirmLoaded()).rejects.toThrow(FencedError);
  await save(3);
  expect(await checkpoints.load()).toEqual(at(5));
  await save(7);
  expect(await checkpoints.trim(7, inboundLog(0), 0)).toBe(true);
  expect(await listSubjects(bus, CHECKPOINTS.stream, '>')).toEqual(['checkpoint.dispatch.0.7']);
});

test('a call stays in the process that serves it, until that process stops owning the partition', async () => {
  const { sandbox, nats, bus } = await setUp();
  const other = await openBus(sandbox, nats.url);
  const served = [];
  const serve = (on, name, isValid) =>
    serveRpc(
      on,
      DispatchServiceDefinition,
      { partition: 0, isValid },
      {
        sync: async () => {
          served.push(name);
          return DispatchServiceDefinition.methods.sync.responseType.create();
        },
      },
    );
  let ownsIt = true;
  const stop = serve(bus, 'near', () => ownsIt);
  serve(other, 'far', () => !ownsIt);
  await Promise.all([bus.nats.flush(), other.nats.flush()]);
  const call = (from) => rpcClient(from, DispatchServiceDefinition).sync(0, {});

  const sent = bus.nats.stats().outMsgs;
  await call(bus);
  expect(bus.nats.stats().outMsgs).toBe(sent);
  await call(other);
  ownsIt = false;
  await call(bus);
  await stop();
  await call(bus);
  expect(served).toEqual(['near', 'near', 'far', 'far']);
});
