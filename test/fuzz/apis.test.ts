import { credentials, Client as GrpcClient, Metadata, status } from '@grpc/grpc-js';
import * as protocol from '@waggle/protocol';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { suiteSandbox } from '../harness/vitest.ts';
import { awkwardText, reshaped } from './mutations.ts';

const sandbox = suiteSandbox();
const RUNS = 8;
const ENDS_THE_KEY = /rotate/i;
let waggle: SingleProcess;
let text: fc.Arbitrary<string>;

beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox, { WAGGLE_FSYNC: '1s' });
  await waggle.addAgents('bob');
  const { id, conversationId } = await waggle.json('send --to bob --body hello');
  const round = await waggle.json('round open --voters user:9 --features a --deadline 1h');
  text = fc.oneof(awkwardText, fc.constantFrom('', 'bob', 'a', id, conversationId, round.id));
});

afterAll(async () => {
  expect(waggle.server.stderr).not.toMatch(/a call failed|"level":"error"/);
  await waggle.addAgents('after');
  await waggle.json('send --to after --body alive');
  expect((await waggle.json('drain --me after')).count).toBe(1);
});

const number = fc.constantFrom(0, 1, 2, 3, 99, -1, 0.5, 2 ** 31, 2 ** 32, 2 ** 53);

function fitting(schema) {
  if (schema.enum) return fc.constantFrom(...schema.enum);
  if (schema.anyOf) return fc.oneof(...schema.anyOf.map(fitting));
  if (schema.type === 'array') return fc.array(fitting(schema.items ?? {}), { maxLength: 2 });
  if (schema.type === 'object') {
    const fields = Object.entries(schema.properties ?? {}).filter(([, one]) => !one.not);
    return fc.record(Object.fromEntries(fields.map(([name, one]) => [name, fitting(one)])), {
      requiredKeys: schema.required ?? [],
    });
  }
  return { boolean: fc.boolean(), number, integer: number }[schema.type] ?? text;
}

test('every REST route answers generated input, or refuses it by name', async () => {
  const agents = new Agents(waggle);
  for (const [path, methods] of Object.entries(
    (await agents.rest('user', 'GET /openapi.json')).body.paths,
  )) {
    if (path.endsWith('/stream') || ENDS_THE_KEY.test(path)) continue;
    for (const [method, { parameters, requestBody }] of Object.entries(methods)) {
      const schema = Object.values(requestBody?.content ?? {})[0]?.schema;
      const body = schema
        ? fitting(schema)
            .chain(reshaped)
            .map((one) => JSON.stringify(one))
        : fc.constant(undefined);
      const values = fc.record(
        Object.fromEntries(parameters.map(({ name, schema }) => [name, fitting(schema)])),
      );
      const property = fc.asyncProperty(body, values, async (body, values) => {
        const part = (name) => encodeURIComponent(String(values[name]).toWellFormed());
        const query = parameters
          .filter((one) => one.in === 'query')
          .map(({ name }) => `${name}=${part(name)}`);
        const answer = await agents.rest(
          'user',
          `${method.toUpperCase()} ${path.replace(/\{(\w+)\}/g, (_, name) => part(name))}?${query.join('&')}`,
          body,
        );
        expect(answer.status, `${method} ${path}`).toBeLessThan(500);
        if (answer.status >= 400) expect(answer.body.code).toBeTruthy();
      });
      await fc.assert(property, { seed: 11, numRuns: RUNS, endOnFailure: true });
    }
  }
});

test('every unary gRPC method answers generated input, or refuses it by name', async () => {
  const client = new GrpcClient(waggle.url, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  });
  sandbox.onClose(() => client.close());
  const metadata = Metadata.fromHttp2Headers({
    authorization: `Bearer ${waggle.home.readKey('user')}`,
  });
  const like = (empty) =>
    Array.isArray(empty)
      ? fc.array(text, { maxLength: 2 })
      : ({
          string: text,
          number: fc.constantFrom(0, 1, 2, 3, 99, 2 ** 31 - 1),
          boolean: fc.boolean(),
        }[typeof empty] ?? fc.constant(empty));
  const same = (bytes) => bytes;

  for (const { fullName, methods } of Object.values(protocol).filter((one) => one?.fullName)) {
    for (const { name, requestType, requestStream, responseStream } of Object.values(methods)) {
      if (requestStream || responseStream || ENDS_THE_KEY.test(name)) continue;
      const fields = Object.entries(requestType.create()).map(([field, empty]) => [
        field,
        like(empty),
      ]);
      const sound = fc.record(Object.fromEntries(fields), { requiredKeys: [] }).map((request) => {
        try {
          return protocol.encode(requestType, requestType.create(request));
        } catch {
          return Buffer.alloc(0);
        }
      });
      const property = fc.asyncProperty(
        fc.oneof(sound, sound, fc.uint8Array().map(Buffer.from)),
        async (bytes) => {
          const error = await new Promise((resolve) =>
            client.makeUnaryRequest(`/${fullName}/${name}`, same, same, bytes, metadata, resolve),
          );
          if (error && error.code !== status.UNIMPLEMENTED)
            expect(
              error.metadata.get('waggle-code')[0] ?? 'internal',
              `${name}: ${error.message}`,
            ).not.toBe('internal');
        },
      );
      await fc.assert(property, { seed: 11, numRuns: RUNS, endOnFailure: true });
    }
  }
});
