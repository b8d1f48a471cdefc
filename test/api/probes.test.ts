import { credentials, loadPackageDefinition, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { protoPath } from 'grpc-health-check';
import { beforeAll, expect, test } from 'vitest';
import { openBus } from '../harness/nats-server.ts';
import { ROOT } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { gather } from '../harness/until.ts';
import { suiteSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox);
});

function stockClient(proto, pick) {
  const Service = pick(loadPackageDefinition(loadSync(proto, { enums: String })).grpc);
  const client = new Service(waggle.url, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  });
  sandbox.onClose(() => client.close());
  return client;
}

test('health needs no key, over gRPC or HTTP', async () => {
  const health = stockClient(protoPath, (grpc) => grpc.health.v1.Health);
  const answer = await new Promise((resolve) =>
    health.check({ service: 'waggle.v1.BusService' }, (e, r) => resolve(e ?? r)),
  );
  expect(answer).toEqual({ status: 'SERVING' });
  for (const path of ['/healthz', '/readyz'])
    expect((await fetch(waggle.httpUrl + path)).status).toBe(200);
});

test('reflection describes the public services, to a caller with a key', async () => {
  const proto = `${ROOT}/node_modules/@grpc/reflection/build/proto/grpc/reflection/v1/reflection.proto`;
  const reflection = stockClient(proto, (grpc) => grpc.reflection.v1.ServerReflection);
  const ask = (request, metadata) => gather(reflection.serverReflectionInfo(metadata).end(request));
  await expect(ask({ listServices: '*' }, new Metadata())).rejects.toMatchObject({ code: 16 });

  const metadata = new Metadata();
  metadata.set('authorization', `Bearer ${waggle.home.readKey('user')}`);
  const [{ listServicesResponse }] = await ask({ listServices: '*' }, metadata);
  expect(listServicesResponse.service.map(({ name }) => name).sort()).toEqual(
    [
      'AccessService',
      'BusService',
      'ChannelService',
      'IntegrationService',
      'TaskService',
      'RoundService',
      'SagaService',
      'WaitingService',
      'ConversationService',
      'DirectoryService',
      'MediaService',
      'OperatorService',
      'RegistrationService',
      'ReviewService',
      'RuntimeService',
    ]
      .sort()
      .map((name) => `waggle.v1.${name}`),
  );
  const [{ fileDescriptorResponse }] = await ask(
    { fileContainingSymbol: 'waggle.v1.BusService' },
    metadata,
  );
  expect(String(Buffer.concat(fileDescriptorResponse.fileDescriptorProto))).toMatch(
    /idempotency_key.*waggle\/v1\/turn.proto/s,
  );
});

test('the local broker needs its password', async () => {
  await expect(openBus(sandbox, waggle.natsUrl)).rejects.toMatchObject({ code: 'unauthenticated' });
});
