/** MCP over Streamable HTTP. Each request stands alone, so any gateway can serve it. */
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createMcpHandler } from '@modelcontextprotocol/server';
import {
  cancelledBy,
  createMcpServer,
  type Operations,
  PendingAcks,
  unlessCancelled,
} from '@waggle/mcp';
import { WaggleError } from '@waggle/model';
import {
  BusServiceDefinition,
  DirectoryServiceDefinition,
  type Principal,
  RoundServiceDefinition,
  SagaServiceDefinition,
  WaitingServiceDefinition,
} from '@waggle/protocol';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { who } from '../../access/agents.ts';
import { readThread } from '../../conversations/read-thread.ts';
import type { Dependencies } from '../../dependencies.ts';
import { getRound, vote } from '../../jobs/rounds.ts';
import { startSaga } from '../../jobs/sagas.ts';
import { getMessage, markHandled } from '../../messages/get-message.ts';
import { listInbox } from '../../messages/list-inbox.ts';
import { send } from '../../messages/send.ts';
import { trace } from '../../messages/trace.ts';
import { watchInbox } from '../../messages/watch-inbox.ts';
import { takeTurns } from '../../turns/take-turns.ts';
import { updateTurns } from '../../turns/update-turns.ts';
import { awaitAnswer } from '../../waiting/await-answer.ts';
import type { ApiContext } from '../api-server.ts';
import { toPublicError } from '../public-error.ts';

const OPERATIONS = {
  send,
  takeTurns,
  updateTurns,
  listInbox,
  watchInbox,
  getMessage,
  markHandled,
  readThread,
  trace,
  awaitAnswer,
  who,
  vote,
  getRound,
  startSaga,
} satisfies Record<keyof Operations, unknown>;
const METHODS = {
  ...BusServiceDefinition.methods,
  ...DirectoryServiceDefinition.methods,
  ...RoundServiceDefinition.methods,
  ...SagaServiceDefinition.methods,
  ...WaitingServiceDefinition.methods,
};
/**
 * How long before its call a cancellation may arrive and still count. It is a request of its own,
 * which may reach another gateway first.
 */
const CANCEL_LEAD_MS = 1000;
const CANCELLED_FOR_MS = 60_000;

export class McpEndpoint {
  private readonly pendingAcks = new PendingAcks();

  constructor(private readonly api: ApiContext) {}

  async serve(caller: Principal, request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const { deps, calls } = this.api;
    const { raw } = reply;
    const startedMs = Date.now();
    const ended = new AbortController();
    const forget = calls.add(caller, (reason) => ended.abort(reason));
    const written = (raw.closed ? Promise.resolve() : once(raw, 'close')).then(() => {
      forget();
      ended.abort(new WaggleError('unavailable', 'The caller has left.'));
      return raw.writableFinished;
    });

    const keyOf = (id: string | number): string => `cancelled:${caller.id}:${id}`;
    const cancelled = cancelledBy(request.body);
    if (cancelled !== undefined)
      await deps.live.put(keyOf(cancelled), Buffer.from(String(startedMs)), CANCELLED_FOR_MS);
    const isCancelled = async (id: string | number): Promise<boolean> =>
      Number(Buffer.from((await deps.live.get(keyOf(id))) ?? []).toString()) >
      startedMs - CANCEL_LEAD_MS;

    const handler = createMcpHandler(() =>
      createMcpServer({
        handle: caller.handle,
        bus: operationsFor(deps, caller, ended.signal),
        async delivered(id) {
          const isWritten = await written;
          await unlessCancelled(async () => !isWritten || (await isCancelled(id)));
        },
        trackAck: (work) => this.pendingAcks.add(caller.id, work),
        settled: () => this.pendingAcks.settled(caller.id),
        explain: (error) => toPublicError(deps.bus.log, error),
      }),
    );
    // Closes a long-lived stream, such as a subscription, when the key is revoked or the gateway
    // stops. An ordinary call ends by itself.
    ended.signal.addEventListener(
      'abort',
      () => void setTimeout(() => handler.close(), CANCEL_LEAD_MS),
    );
    const headers = Object.entries(request.headers).map(([name, value]): [string, string] => [
      name,
      String(value),
    ]);
    const response = await handler.fetch(
      new Request('http://gateway/mcp', { method: request.method, headers }),
      { parsedBody: request.body },
    );
    reply.hijack();
    raw.writeHead(response.status, Object.fromEntries(response.headers));
    await pipeline(response.body ? Readable.fromWeb(response.body) : [], raw).catch(
      () => undefined,
    );
  }

  idle(): Promise<unknown> {
    return this.pendingAcks.idle();
  }
}

function operationsFor(deps: Dependencies, caller: Principal, ended: AbortSignal): Operations {
  const bound = Object.entries(OPERATIONS).map(([name, operation]) => {
    const type = METHODS[name as keyof Operations].requestType as unknown as {
      create(fields: unknown): never;
    };
    return [
      name,
      (fields: unknown, signal = ended) =>
        operation(deps, caller, type.create(fields), AbortSignal.any([signal, ended])),
    ];
  });
  return Object.fromEntries(bound);
}
