import { once } from 'node:events';
import { request } from 'node:http';
import { beforeAll, expect, test } from 'vitest';
import { SingleProcess } from '../harness/single-process.ts';
import { suiteSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;

beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox, { WAGGLE_HTTP_NAMES: 'bus.example' });
  await waggle.addOwner('olga', 'scout');
});

/** As a browser would, from the console's own page unless the headers say otherwise. */
async function browse(route, headers = {}, body = undefined) {
  const [method, path] = route.split(' ');
  const given = Object.entries({ origin: waggle.httpUrl, ...headers }).filter(([, value]) => value);
  const [response] = await once(
    request(waggle.httpUrl + path, { method, headers: Object.fromEntries(given) }).end(
      JSON.stringify(body),
    ),
    'response',
  );
  return {
    status: response.statusCode,
    headers: response.headers,
    text: Buffer.concat(await response.toArray()).toString(),
  };
}

const withKey = (handle) =>
  browse('POST /session', { authorization: `Bearer ${waggle.home.readKey(handle)}` });
const cookieOf = ({ headers }) => headers['set-cookie'][0].split(';')[0];
const json = { 'content-type': 'application/json' };

test('a link signs in once, and its session outlasts a crash but not signing out', async () => {
  const token = (await waggle.json('console')).url.split('/').at(-1);
  const tries = await Promise.all(
    [1, 2, 3].map(() => browse('POST /session/link', json, { token })),
  );
  expect(tries.map(({ status }) => status).sort()).toEqual([200, 401, 401]);
  const won = tries.find(({ status }) => status === 200);
  expect(won.headers['set-cookie'][0]).toMatch(/HttpOnly; SameSite=Strict/);
  const cookie = cookieOf(won);
  await waggle.crashAndRestart();
  expect((await browse('GET /cluster', { cookie })).status).toBe(200);
  await browse('DELETE /session', { cookie });
  expect((await browse('GET /cluster', { cookie })).status).toBe(401);
});

test('an owner sees only its own, and its session ends with its key', async () => {
  expect((await withKey('scout')).status).toBe(403);
  const cookie = cookieOf(await withKey('olga'));
  expect(
    JSON.parse((await browse('GET /agents', { cookie })).text).agents.map(({ handle }) => handle),
  ).toEqual(['olga', 'scout']);
  for (const path of ['/cluster', '/channels', '/conversations?agent=user'])
    expect((await browse(`GET ${path}`, { cookie })).status, path).toBe(403);
  await waggle.json('key rotate --me olga');
  expect((await browse('GET /agents', { cookie })).status).toBe(401);
});

test.each([
  [{}, 200],
  [{ host: 'bus.example', origin: 'https://bus.example' }, 200],
  [{ origin: undefined }, 403],
  [{ origin: 'null' }, 403],
  [{ origin: 'http://127.0.0.1:1' }, 403],
  [{ 'sec-fetch-site': 'same-site' }, 403],
  [{ host: 'other.example', origin: 'http://other.example' }, 403],
])('a cookie with %j gets %i', async (headers, status) => {
  const [name, token] = cookieOf(await withKey('user')).split('=');
  const cookie = `${headers.host ? 'waggle_session' : name}=${token}`;
  expect(
    (await browse('POST /conversations', { cookie, ...json, ...headers }, { name: 'notes' }))
      .status,
  ).toBe(status);
});

test('the page has a strict policy, and serves nothing but its own files', async () => {
  const { headers, text } = await browse('GET /');
  expect(headers['content-security-policy']).toMatch(
    /^default-src 'none'(?!.*unsafe).*frame-ancestors 'none'/,
  );
  expect(text).not.toContain('://');
  expect((await browse('GET /assets/..%2F..%2Fcli.js')).status).toBe(404);
  expect((await browse('GET /', { host: 'other.example' })).status).toBe(403);
});
