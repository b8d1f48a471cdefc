/** The HTTP server, which carries REST, SSE, MCP, the console and the health probes. */
import type { AddressInfo } from 'node:net';
import { parseWith } from '@waggle/config';
import { errorJson, messageOf, OPERATOR, quote, WaggleError } from '@waggle/model';
import type { Principal } from '@waggle/protocol';
import { answerMonitor, type Health, MONITOR_PATHS } from '@waggle/telemetry';
import {
  type FastifyError,
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  fastify,
} from 'fastify';
import { authenticate, holderOf } from '../access/authenticate.ts';
import type { ApiContext, ApiServer } from './api-server.ts';
import type { McpEndpoint } from './mcp/mcp-endpoint.ts';
import { toPublicError } from './public-error.ts';
import { requireOwnPage, signedIn } from './rest/browser.ts';
import { serveConsole } from './rest/console.ts';
import { openApiDocument } from './rest/openapi.ts';
import { type Route, route } from './rest/route.ts';
import { agentRoutes } from './rest/routes/agent.ts';
import { channelRoutes } from './rest/routes/channels.ts';
import { contactRoutes } from './rest/routes/contacts.ts';
import { conversationRoutes } from './rest/routes/conversations.ts';
import { mediaRoutes } from './rest/routes/media.ts';
import { messageRoutes } from './rest/routes/messages.ts';
import { oversightRoutes } from './rest/routes/oversight.ts';
import { profileRoutes } from './rest/routes/profiles.ts';
import { registrationRoutes } from './rest/routes/registration.ts';
import { roundRoutes } from './rest/routes/rounds.ts';
import { runtimeRoutes } from './rest/routes/runtime.ts';
import { sagaRoutes } from './rest/routes/sagas.ts';
import { schemaRoutes } from './rest/routes/schemas.ts';
import { sessionRoutes } from './rest/routes/session.ts';
import { stepRoutes } from './rest/routes/steps.ts';
import { taskRoutes } from './rest/routes/tasks.ts';
import { turnRoutes } from './rest/routes/turns.ts';
import { waitingRoutes } from './rest/routes/waiting.ts';
import { object } from './rest/shapes.ts';
import { serveVoteSockets } from './rest/vote-socket.ts';

/** Room for the largest message body, with every character escaped. */
const JSON_BYTES = 4 * 1024 * 1024;
const KEYLESS_BYTES = 32 * 1024;
const DRAIN_MS = 5000;

const ROUTES: Route[] = [
  ...registrationRoutes,
  ...agentRoutes,
  ...profileRoutes,
  ...contactRoutes,
  ...conversationRoutes,
  ...messageRoutes,
  ...turnRoutes,
  ...stepRoutes,
  ...waitingRoutes,
  ...mediaRoutes,
  ...runtimeRoutes,
  ...channelRoutes,
  ...taskRoutes,
  ...roundRoutes,
  ...schemaRoutes,
  ...sagaRoutes,
  ...oversightRoutes,
  ...sessionRoutes,
  route({
    method: 'GET',
    path: '/openapi.json',
    summary: 'This document.',
    response: object,
    handle: async () => ({ ...openApiDocument(ROUTES) }),
  }),
];

export async function startHttp(api: ApiContext, health: Health): Promise<ApiServer> {
  const { config, bus, directory } = api.deps;
  const { cert, key } = config.tls;
  const refuse = (error: unknown, request: FastifyRequest, reply: FastifyReply): void => {
    const problem = toPublicError(bus.log, translate(error));
    if (problem.retryAfterMs > 0 || problem.status === 429)
      reply.header('retry-after', Math.ceil(problem.retryAfterMs / 1000) || 1);
    if (problem.status === 401) reply.header('www-authenticate', 'Bearer');
    // Whatever is left of the request is discarded, so that the client gets to read this.
    request.raw.resume();
    reply.removeHeader('connection');
    void reply.code(problem.status).type('application/json').send(errorJson(problem));
  };
  const app = fastify({
    https: cert ? { cert, key } : null,
    bodyLimit: JSON_BYTES,
    requestTimeout: 10 * 60_000,
    exposeHeadRoutes: false,
    routerOptions: { maxParamLength: 300 },
    frameworkErrors: refuse as never,
  });
  app.setErrorHandler(refuse);
  app.setNotFoundHandler(({ method, url }) => {
    throw new WaggleError(
      'not_found',
      `There is no route ${method} ${quote(url)}. GET /openapi.json lists them.`,
    );
  });
  app.addHook('onRequest', async (_, reply) => {
    reply.headers({ 'x-content-type-options': 'nosniff', 'cache-control': 'no-store' });
  });

  const monitor = { ...health, metrics: bus.metrics, token: config.monitor.token };
  for (const path of MONITOR_PATHS) {
    app.get(path, async ({ headers: { authorization } }, reply) => {
      const caller = authorization
        ? await authenticate(directory, authorization).catch(() => undefined)
        : undefined;
      const { status, type, body } = await answerMonitor(
        monitor,
        path,
        authorization,
        caller?.id === OPERATOR,
      );
      return reply.code(status).type(type).send(body);
    });
  }
  serveConsole(app, api.deps);
  let mcp: Promise<McpEndpoint> | undefined;
  app.removeAllContentTypeParsers();
  app.register(async (scope) => {
    scope.addContentTypeParser('*', (_request, _bytes, done) => done(null));
    for (const one of ROUTES) if (one.takesBytes) addRoute(scope, api, one);
  });
  app.register(async (scope) => {
    // Every body is parsed as JSON, whatever its content type. That allows no cross-site forgery: a
    // browser sends no key unasked, and its cookie works only from our own page.
    scope.addContentTypeParser(
      '*',
      { parseAs: 'string' },
      async (_: FastifyRequest, text: string) => parseJson(text),
    );
    for (const one of ROUTES) if (!one.takesBytes) addRoute(scope, api, one);
    for (const method of ['POST', 'GET', 'DELETE'] as const) {
      addRoute(scope, api, {
        method,
        path: '/mcp',
        summary: '',
        response: '',
        async handle({ caller, request, reply }) {
          if (request.headers.origin !== undefined) requireOwnPage(api.deps, request);
          // The MCP SDK is loaded at the first call, so that a gateway starts quickly.
          mcp ??= import('./mcp/mcp-endpoint.ts').then(({ McpEndpoint }) => new McpEndpoint(api));
          await (await mcp).serve(caller, request, reply);
        },
      });
    }
  });

  const closeSockets = serveVoteSockets(app.server, api);
  await app.listen(config.http);
  return {
    port: (app.server.address() as AddressInfo).port,
    async stop() {
      const sweep = setInterval(() => app.server.closeIdleConnections(), 50);
      const force = setTimeout(() => {
        closeSockets();
        app.server.closeAllConnections();
      }, DRAIN_MS);
      await app.close();
      await (await mcp)?.idle();
      clearInterval(sweep);
      clearTimeout(force);
    },
  };
}

/** Every route but the keyless is authenticated here, before its body is read. */
function addRoute(
  app: FastifyInstance,
  api: ApiContext,
  { method, path, body, query, keyless, forAdapters, handle }: Route,
): void {
  const callers = new WeakMap<FastifyRequest, Principal>();
  app.route({
    method,
    url: path,
    bodyLimit: keyless ? KEYLESS_BYTES : JSON_BYTES,
    async onRequest(request) {
      if (keyless) return;
      const { authorization } = request.headers;
      const owner = authorization ? undefined : await signedIn(api.deps, request);
      callers.set(
        request,
        owner ?? (await (forAdapters ? holderOf : authenticate)(api.deps.directory, authorization)),
      );
    },
    handler: async (request, reply) =>
      handle({
        ...api,
        caller: callers.get(request) as Principal,
        params: request.params,
        body: body && parseWith(body, request.body ?? {}, 'body'),
        query: query ? parseWith(query, request.query, 'query') : {},
        request,
        reply,
      }),
  });
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text.replace(/^\ufeff/, '').trim() || '{}');
  } catch (error) {
    throw new WaggleError('invalid_input', `The body is not valid JSON (${messageOf(error)}).`);
  }
}

function translate(error: unknown): unknown {
  const { statusCode = 500 } = error as FastifyError;
  if (statusCode === 413) {
    return new WaggleError(
      'over_limit',
      'The request is over the limit of 4 MiB, or 32 KiB with no key. A text may have 512 KiB; upload anything larger.',
    );
  }
  return statusCode < 500 ? new WaggleError('invalid_input', `${messageOf(error)}.`) : error;
}
