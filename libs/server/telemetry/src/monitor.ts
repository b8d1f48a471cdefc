import { hash, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { Metrics } from './metrics.ts';

/** A service's probes. Each says what is wrong, or returns undefined. */
export interface Health {
  /** Set only when a restart would help, so not when the broker is down. */
  whyNotAlive(): string | undefined;
  /** Set while the service cannot do its job. */
  whyNotReady(): string | undefined;
}

export interface MonitorOptions extends Health {
  metrics: Metrics;
  token?: string | undefined;
}

export interface MonitorAnswer {
  readonly status: number;
  readonly type: string;
  readonly body: string;
}

export const MONITOR_PATHS = ['/healthz', '/readyz', '/metrics'] as const;

/** The probes need no credential. With `trusted`, the metrics need no token. */
export async function answerMonitor(
  options: MonitorOptions,
  path: string,
  authorization = '',
  trusted = false,
): Promise<MonitorAnswer> {
  const json = (status: number, value: object): MonitorAnswer => ({
    status,
    type: 'application/json',
    body: `${JSON.stringify(value)}\n`,
  });
  if (path === '/healthz' || path === '/readyz') {
    const reason =
      options.whyNotAlive() ?? (path === '/readyz' ? options.whyNotReady() : undefined);
    return reason ? json(503, { status: 'failing', reason }) : json(200, { status: 'ok' });
  }
  if (path !== '/metrics')
    return json(404, { code: 'not_found', message: `Try ${MONITOR_PATHS.join(', ')}.` });
  if (!trusted && !(options.token && sameText(authorization, `Bearer ${options.token}`))) {
    const message = 'Metrics need `Authorization: Bearer` with the value of monitor.token.';
    return json(401, { code: 'unauthenticated', message });
  }
  return { status: 200, type: 'text/plain; version=0.0.4', body: await options.metrics.scrape() };
}

/** Serves probes and metrics on a port of their own. Returns a function that stops it. */
export async function serveMonitor(
  address: { host: string; port: number },
  options: MonitorOptions,
): Promise<() => void> {
  const server = createServer((request, response) => {
    const [path = ''] = (request.url ?? '').split('?');
    answerMonitor(options, path, request.headers.authorization).then(
      ({ status, type, body }) => response.writeHead(status, { 'content-type': type }).end(body),
      () => response.writeHead(500).end(),
    );
  });
  await once(server.listen(address), 'listening');
  return () => server.close().closeAllConnections();
}

function sameText(a: string, b: string): boolean {
  return timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));
}
