import { readFileSync } from 'node:fs';
import { get } from 'node:https';
import { findProgram } from '@waggle/home';
import { beforeAll, expect, test } from 'vitest';
import { makeCertificate } from '../harness/certificate.ts';
import { NatsServer } from '../harness/nats-server.ts';
import { RedisServer } from '../harness/redis-server.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { need, suiteSandbox, testSandbox } from '../harness/vitest.ts';

const shared = suiteSandbox();
const [cert, key, stranger, strangerKey, misnamed, misnamedKey] = [
  'ours',
  'stranger',
  'misnamed',
].flatMap((name) => ['pem', 'key'].map((ending) => shared.path(`${name}.${ending}`)));
beforeAll(async () => {
  await makeCertificate(shared, 'ours');
  await makeCertificate(shared, 'stranger');
  await makeCertificate(shared, 'misnamed', '127.0.0.2');
});

test('the gateway serves TLS, and a client refuses a certificate that it does not trust', async () => {
  const waggle = await SingleProcess.start(testSandbox(), {
    WAGGLE_TLS_CERT: cert,
    WAGGLE_TLS_KEY: key,
    WAGGLE_CA: cert,
  });
  await waggle.json('agent add bob');
  expect(await waggle.run('send --to bob --body secret')).toMatchObject({ code: 0, stderr: '' });
  expect((await waggle.json('drain --me bob')).drained).toMatchObject([{ body: 'secret' }]);
  const https = (ca) =>
    new Promise((resolve) =>
      get(`${waggle.httpUrl}/readyz`, { ca: readFileSync(ca) }, (r) =>
        resolve(r.resume().statusCode),
      ).on('error', (e) => resolve(e.code)),
    );
  expect(await https(cert)).toBe(200);
  expect(await https(stranger)).toMatch(/CERT|SIGNATURE/);

  const refused = { code: 1, stderr: expect.stringMatching(/TLS with .* failed.*WAGGLE_CA/) };
  expect(await waggle.run('who', { env: { WAGGLE_CA: stranger } })).toMatchObject(refused);
  expect(await waggle.run('who', { env: { WAGGLE_CA: '' } })).toMatchObject(refused);
  const plain = await waggle.run('who', {
    env: { WAGGLE_URL: waggle.url.replace('grpcs://', '') },
  });
  expect(plain).toMatchObject({ code: 1, stderr: expect.stringContaining('grpcs://') });

  await waggle.crashAndRestart({ WAGGLE_TLS_CERT: misnamed, WAGGLE_TLS_KEY: misnamedKey });
  expect(await waggle.run('who', { env: { WAGGLE_CA: misnamed } })).toMatchObject(refused);
});

test("a key that is not its certificate's stops the start", async () => {
  const waggle = new SingleProcess(testSandbox(), {
    WAGGLE_TLS_CERT: cert,
    WAGGLE_TLS_KEY: strangerKey,
  });
  expect(await waggle.run('up')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('tls.key must be the private key of its cert'),
  });
});

test('NATS is reached over mutual TLS, and refused with the wrong authority', async () => {
  const sandbox = testSandbox();
  const nats = await NatsServer.start(sandbox, {
    tls: { cert_file: cert, key_file: key, ca_file: cert, verify: true },
  });
  const env = {
    WAGGLE_NATS_URL: `tls://127.0.0.1:${nats.port}`,
    WAGGLE_NATS_CA: cert,
    WAGGLE_NATS_CERT: cert,
    WAGGLE_NATS_KEY: key,
  };
  const waggle = await SingleProcess.start(sandbox, env);
  await waggle.json('send --to user --allow-self --body hi');
  expect(await waggle.inbox('user')).toHaveLength(1);
  const wrong = await waggle.run('serve dispatch', { env: { WAGGLE_NATS_CA: stranger } });
  expect(wrong).toMatchObject({ code: 1, stderr: expect.stringMatching(/certificate.*nats.ca/) });
});

test('a broker with no TLS is refused when TLS is asked for', async () => {
  const sandbox = testSandbox();
  const { port } = await NatsServer.start(sandbox);
  const waggle = new SingleProcess(sandbox, { WAGGLE_NATS_URL: `tls://127.0.0.1:${port}` });
  expect(await waggle.run('serve dispatch')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('tls'),
  });
});

test('Redis is reached over TLS, and refused with the wrong authority', async (context) => {
  need(context, findProgram('redis-server'), 'redis-server on PATH');
  const sandbox = testSandbox();
  const flags = ['--tls-cert-file', cert, '--tls-key-file', key, '--tls-auth-clients', 'no'];
  const { port } = await RedisServer.start(sandbox, flags, ['--port', '0', '--tls-port']);
  const waggle = await SingleProcess.start(sandbox, {
    WAGGLE_REDIS_URL: `rediss://127.0.0.1:${port}`,
    WAGGLE_REDIS_CA: cert,
  });
  expect((await waggle.json('doctor')).checks).toContainEqual({
    name: 'redis',
    status: 'ok',
    detail: 'connected',
  });
  const wrong = await waggle.run('serve gateway --http-port 0 --grpc-port 0', {
    env: { WAGGLE_REDIS_CA: stranger },
  });
  expect(wrong).toMatchObject({ code: 1, stderr: expect.stringContaining('redis.ca') });
});
