import type { AddressInfo } from 'node:net';
import { fastify } from 'fastify';
import type { Listener } from '../grpc/grpc-server.ts';

export async function startHttp(
  address: { host: string; port: number },
  isReady: () => boolean,
): Promise<Listener> {
  const app = fastify({ forceCloseConnections: true });
  app.get('/healthz', async () => ({ status: 'ok' }));
  app.get('/readyz', async (_, reply) =>
    isReady() ? { status: 'ok' } : reply.code(503).send({ status: 'not_ready' }),
  );
  await app.listen(address);
  return { port: (app.server.address() as AddressInfo).port, stop: () => app.close() };
}
