import { mkdirSync, readFileSync } from 'node:fs';
import { findProgram } from '@waggle/home';
import { quietTelemetry } from '@waggle/telemetry';
import { Redis } from 'ioredis';
import { beforeEach, describe, expect, test } from 'vitest';
import { openLiveState } from '../../libs/server/live-state/src/index.ts';
import { makeCertificate } from '../harness/certificate.ts';
import { startProxy } from '../harness/proxy.ts';
import { RedisServer } from '../harness/redis-server.ts';
import { freePort } from '../harness/sandbox.ts';
import { until } from '../harness/until.ts';
import { need, testSandbox } from '../harness/vitest.ts';

const PASSWORD = 'open-sesame';
const DATABASE = 3;

let sandbox: ReturnType<typeof testSandbox>;
beforeEach((context) => {
  need(context, findProgram('redis-server'), 'redis-server on PATH');
  sandbox = testSandbox();
});

/** A server, with an administrator's connection to it. */
async function start(flags = [], portFlags = undefined) {
  const server = await RedisServer.start(sandbox, ['--requirepass', PASSWORD, ...flags], portFlags);
  const admin = new Redis(server.port, server.host, { password: PASSWORD, lazyConnect: true });
  admin.on('error', () => undefined);
  sandbox.onClose(() => admin.disconnect());
  // Without masterauth no data is copied, so a value shows which server was written to.
  const demote = (primary) => admin.replicaof(primary.host, primary.port);
  const promote = () => admin.replicaof('NO', 'ONE');
  return Object.assign(server, { admin, demote, promote });
}

async function open(
  port,
  { scheme = 'redis', user = '', host = '127.0.0.1', ca = undefined } = {},
) {
  const lines = [];
  const log = { warn: (...parts) => lines.push(JSON.stringify(parts)) };
  const url = `${scheme}://${user}:${PASSWORD}@${host}:${port}/${DATABASE}`;
  const state = await openLiveState({ url, ca }, { ...quietTelemetry(), log });
  sandbox.onClose(() => {
    state.close();
    expect(lines.join()).not.toContain(PASSWORD);
  });
  const logs = (pattern) => until(`the log says ${pattern}`, () => pattern.test(lines.join()));
  return Object.assign(state, { lines, logs });
}

async function writesTo(state, { admin, port }) {
  const key = crypto.randomUUID();
  await admin.select(DATABASE);
  await until(`writes go to port ${port}`, async () => {
    await state.put(key, Uint8Array.of(1), 60_000);
    return admin.exists(`waggle:value:${key}`);
  });
  expect(await state.whyNotShared()).toBeUndefined();
}

/** A user with every right but those that `rules` take away. */
const restrict = ({ admin }, ...rules) =>
  admin.acl('SETUSER', 'waggle', 'reset', 'on', `>${PASSWORD}`, '~*', '+@all', ...rules);

describe('cluster mode', () => {
  const clustered = async () => [
    '--cluster-enabled',
    'yes',
    '--cluster-port',
    `${await freePort()}`,
  ];

  test('is refused by name at the start, with or without the right to run INFO', async () => {
    const server = await start(await clustered());
    await restrict(server, '-info');
    await expect(open(server.port)).rejects.toThrow(/cluster mode.*cluster-enabled no/);
    await expect(open(server.port, { user: 'waggle' })).rejects.toThrow(/cluster mode/);
    await server.admin.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16383);
    await expect(open(server.port, { user: 'waggle' })).rejects.toThrow(/cluster mode/);
  });

  test('is named when the server was down at the start', async () => {
    const server = await start(await clustered());
    await server.child.kill();
    const state = await open(server.port);
    expect(await state.whyNotShared()).toMatch(/ECONNREFUSED/);
    await server.restart();
    await state.logs(/cluster mode/);
    expect(await state.whyNotShared()).toMatch(/cluster mode/);
    expect(state.lines.join()).not.toContain('is back');
  });
});

describe('a server that refuses writes', () => {
  const set = (name, value) => (server) => server.admin.config('SET', name, value);
  const deny = (...rules) => [/Allow its user/, (server) => restrict(server, ...rules), restrict];
  async function failToSave({ admin }) {
    mkdirSync(sandbox.path('dump.rdb'));
    await admin.config('SET', 'save', '3600 1');
    await admin.bgsave();
  }

  test.each([
    ['its memory', /OOM.*Raise its maxmemory/, set('maxmemory', 1), set('maxmemory', 0)],
    ['its disk', /MISCONF.*its disk/, failToSave, set('save', '')],
    [
      'its replicas',
      /NOREPLICAS/,
      set('min-replicas-to-write', 1),
      set('min-replicas-to-write', 0),
    ],
    ['a ban on writes', ...deny('-@write')],
    ['a ban on one command', ...deny('-zadd')],
    ['a ban on EVALSHA', ...deny('-evalsha')],
    ['a ban on some keys', ...deny('resetkeys', '~waggle:rate:*')],
  ])('because of %s is reported until it is repaired', async (_, cause, harm, repair) => {
    const server = await start();
    await restrict(server);
    const state = await open(server.port, { user: 'waggle' });
    await harm(server);
    await state.logs(cause);
    const late = await open(server.port, { user: 'waggle' });
    for (const view of [state, late]) {
      await view.put('local', Uint8Array.of(7), 60_000);
      expect(await view.get('local')).toEqual(Uint8Array.of(7));
      expect(await view.whyNotShared()).toMatch(cause);
      expect(view.lines.join()).not.toContain('is back');
    }
    await repair(server);
    await state.logs(/is back/);
    await writesTo(state, server);
  });

  test('does not get the password into the log by repeating it', async () => {
    // It needs no password, so that the reply to AUTH is the only error.
    const noLogin = ['--rename-command', 'HELLO', '', '--rename-command', 'AUTH', ''];
    const server = await RedisServer.start(sandbox, noLogin);
    const state = await open(server.port);
    expect(await state.whyNotShared()).toMatch(/unknown command 'auth'\)/);
  });
});

describe('a failover', () => {
  test('is followed while idle, then a second one, and then back', async () => {
    const [a, b, c] = [await start(), await start(), await start()];
    const state = await open(a.port);
    await a.demote(b);
    await state.logs(new RegExp(`"primary":"127.0.0.1:${b.port}"`));
    await writesTo(state, b);
    await b.demote(c);
    await writesTo(state, c);
    await a.promote();
    await c.demote(a);
    await writesTo(state, a);
  });

  test('goes where the configured address now leads, whatever the old server names', async () => {
    const [a, b] = [await start(), await start()];
    const proxy = await startProxy(sandbox, a.port);
    const state = await open(proxy.port);
    proxy.retarget(b.port);
    await a.demote({ host: '127.0.0.1', port: await freePort() });
    await writesTo(state, b);
  });

  test('before the start is followed, even from a replica that takes writes', async () => {
    const [a, b] = [await start(['--replica-read-only', 'no']), await start()];
    await a.demote(b);
    const state = await open(a.port);
    expect(await state.whyNotShared()).toBeUndefined();
    await writesTo(state, b);
  });

  test('is followed after the configured server has died', async () => {
    const [a, b, c] = [await start(), await start(), await start()];
    await a.demote(b);
    const state = await open(a.port);
    await a.child.kill();
    await b.demote(c);
    await writesTo(state, c);
  });

  test('back to the configured server is noticed, though the other still takes writes', async () => {
    const [a, b] = [await start(), await start()];
    await a.demote(b);
    const state = await open(a.port);
    await a.promote();
    await writesTo(state, a);
  });

  test('that leaves no primary is reported, until there is one', async () => {
    const [a, b] = [await start(), await start()];
    await a.demote(b);
    await b.demote(a);
    const state = await open(a.port);
    expect(await state.whyNotShared()).toMatch(/is a replica.*REPLICAOF NO ONE/);
    await b.child.kill();
    await state.logs(/is a replica, and its primary failed.*ECONNREFUSED/);
    await a.promote();
    await writesTo(state, a);
  });

  test('is reported when the user may not ask for the primary', async () => {
    const [a, b] = [await start(), await start()];
    await restrict(a, '-info');
    const state = await open(a.port, { user: 'waggle' });
    await writesTo(state, a);
    await a.demote(b);
    expect(await state.whyNotShared()).toMatch(/is a replica.*INFO/);
  });

  test.each([
    ['the configured address', '127.0.0.1', undefined],
    ['its own address', '127.0.0.2', undefined],
    ['another address', '127.0.0.3', /its primary failed.*does not match/],
  ])('over TLS checks a primary whose certificate is for %s', async (_, address, problem) => {
    const pairs = [
      await makeCertificate(sandbox, 'a'),
      await makeCertificate(sandbox, 'b', address),
    ];
    const secure = ({ cert, key }, ...flags) =>
      start(
        ['--tls-cert-file', cert, '--tls-key-file', key, '--tls-auth-clients', 'no', ...flags],
        ['--port', '0', '--tls-port'],
      );
    const b = await secure(pairs[1], '--bind', '127.0.0.2');
    const a = await secure(pairs[0], '--replicaof', '127.0.0.2', `${b.port}`);
    const ca = pairs.map(({ cert }) => readFileSync(cert, 'utf8')).join('\n');
    const state = await open(a.port, { scheme: 'rediss', ca });
    expect(await state.whyNotShared()).toEqual(problem && expect.stringMatching(problem));
  });
});
