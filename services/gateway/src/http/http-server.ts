import type { AddressInfo } from 'node:net';
import type { Config } from '@waggle/config';
import { OPERATOR } from '@waggle/model';
import { answerMonitor, type Health, MONITOR_PATHS } from '@waggle/telemetry';
import { fastify } from 'fastify';
import { authenticate } from '../authenticate.ts';
import type { Gateway } from '../gateway.ts';
import type { Listener } from '../grpc/grpc-server.ts';

export async function startHttp(
  gateway: Gateway,
  config: Config,
  health: Health,
): Promise<Listener> {
  const { cert, key } = config.tls;
  const app = fastify({ forceCloseConnections: true, https: cert ? { cert, key } : null });
  const monitor = { ...health, metrics: gateway.bus.metrics, token: config.monitor.token };
  for (const path of MONITOR_PATHS) {
    app.get(path, async ({ headers: { authorization } }, reply) => {
      const caller =
        authorization &&
        (await authenticate(gateway.directory, authorization).catch(() => undefined));
      const { status, type, body } = await answerMonitor(
        monitor,
        path,
        authorization,
        !!caller && caller.id === OPERATOR,
      );
      return reply.code(status).type(type).send(body);
    });
  }
  await app.listen(config.http);
  return { port: (app.server.address() as AddressInfo).port, stop: () => app.close() };
}
