/**
 * Voting over a WebSocket at /api/coordinate. docs/rounds.md has its frames. A bad frame is
 * answered with an error, and the socket stays open.
 */
import type { IncomingMessage, Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { apiRound, apiSchema } from '@waggle/api';
import { MESSAGE_SIZE_BYTES } from '@waggle/bitmask';
import { DIGEST_LENGTH, errorJson, WaggleError } from '@waggle/model';
import { type Principal, type Round, VoteRequest } from '@waggle/protocol';
import { type WebSocket, WebSocketServer } from 'ws';
import { authenticate } from '../../access/authenticate.ts';
import { getRound, listRounds, onlyRoundOf, vote } from '../../jobs/rounds.ts';
import type { ApiContext } from '../api-server.ts';
import { toPublicError } from '../public-error.ts';
import { VOTE_BYTES, voteJson } from './routes/rounds.ts';

const FRAME = { vote: 0, heartbeat: 1, error: 2, schema: 3, voteIn: 4, receipt: 5, round: 6 };
const PING_MS = 20_000;
const MAX_UNANSWERED = 64;
const MAX_UNREAD_BYTES = 4 * 1024 * 1024;

/** Returns a function that closes every socket. */
export function serveVoteSockets(server: Server, api: ApiContext): () => void {
  const sockets = new WebSocketServer({ noServer: true, maxPayload: VOTE_BYTES + 64 });
  server.on('upgrade', async (request: IncomingMessage, raw: Duplex, head: Buffer) => {
    raw.on('error', () => undefined);
    try {
      const { pathname, searchParams } = URL.canParse(request.url ?? '', 'http://host')
        ? new URL(request.url ?? '', 'http://host')
        : new URL('http://host');
      if (pathname !== '/api/coordinate')
        throw new WaggleError('not_found', 'The only WebSocket is at /api/coordinate.');
      const caller = await authenticate(api.deps.directory, request.headers.authorization);
      sockets.handleUpgrade(request, raw, head, (socket) =>
        serveSocket(api, caller, socket, searchParams.get('round') ?? ''),
      );
    } catch (error) {
      const problem = toPublicError(api.deps.bus.log, error);
      raw.end(
        `HTTP/1.1 ${problem.status} Refused\r\ncontent-type: application/json\r\nconnection: close\r\n\r\n${JSON.stringify(errorJson(problem))}`,
      );
    }
  });
  return () => {
    for (const socket of sockets.clients) socket.terminate();
  };
}

function serveSocket(
  { deps, calls }: ApiContext,
  caller: Principal,
  socket: WebSocket,
  pinned: string,
): void {
  const send = (type: number, value: object): void => {
    if (socket.bufferedAmount > MAX_UNREAD_BYTES) socket.terminate();
    else socket.send(Buffer.concat([Buffer.of(type), Buffer.from(JSON.stringify(value))]));
  };
  const refuse = (error: unknown): void =>
    send(FRAME.error, errorJson(toPublicError(deps.bus.log, error)));
  const closeWith = (error: unknown): void => {
    refuse(error);
    socket.close(1008);
  };
  const sendRound = (round: Round): void => {
    if (pinned && round.id !== pinned) return;
    if (!round.decidedMs) send(FRAME.schema, apiSchema(round.schema));
    send(
      FRAME.round,
      apiRound({ ...round, voters: round.voters.filter(({ handle }) => handle === caller.handle) }),
    );
  };

  let isAlive = true;
  const ping = setInterval(() => {
    if (isAlive) socket.ping();
    else socket.terminate();
    isAlive = false;
  }, PING_MS);
  const stops = [
    () => clearInterval(ping),
    deps.presence.enter(caller.id),
    deps.events.byPrincipal.add(caller.id, ({ event }) => {
      if (event?.what?.$case === 'round') sendRound(event.what.value);
      if (event?.what?.$case === 'schema' && !pinned)
        send(FRAME.schema, apiSchema(event.what.value));
    }),
  ];
  socket.on('error', () => undefined).on('pong', () => (isAlive = true));
  socket.on('close', () => {
    for (const stop of stops) stop();
  });

  // Votes go in the order sent, and so do their answers.
  let submitted: Promise<unknown> = Promise.resolve();
  let answered: Promise<void> = Promise.resolve();
  let unanswered = 0;
  socket.on('message', (data: Buffer) => {
    if (isHeartbeat(data)) return send(FRAME.heartbeat, { timestamp: Date.now() });
    if (++unanswered >= MAX_UNANSWERED) socket.pause();
    const started = submitted.then(async () => {
      const { frames, roundId = pinned || (await onlyRoundOf(deps, caller)) } = readFrame(data);
      const receipt = vote(deps, caller, { ...VoteRequest.create(), roundId, frames });
      receipt.catch(() => undefined);
      return { roundId, receipt };
    });
    submitted = started.catch(() => undefined);
    answered = answered
      .then(async () => {
        const { roundId, receipt } = await started;
        send(FRAME.receipt, voteJson(roundId, await receipt));
      })
      .catch(refuse)
      .finally(() => --unanswered < MAX_UNANSWERED && socket.resume());
  });

  const sendOpenRounds = async (): Promise<void> => {
    stops.push(calls.add(caller, closeWith));
    const ids = pinned
      ? [pinned]
      : (await listRounds(deps, caller, { limit: 0, onlyOpen: true, onlySeated: true })).rounds.map(
          ({ id }) => id,
        );
    for (const id of ids) sendRound((await getRound(deps, caller, { id })).round as Round);
  };
  sendOpenRounds().catch(closeWith);
}

function isHeartbeat(data: Buffer): boolean {
  return (
    data[0] === FRAME.heartbeat &&
    (data.length === 1 || /^\{[^\0]*\}$/.test(data.toString('latin1', 1, 1000)))
  );
}

/** Tells the forms of a vote apart by their lengths, since a bare frame may start with any byte. */
function readFrame(data: Buffer): { frames: Uint8Array; roundId?: string } {
  const lead = data.length % MESSAGE_SIZE_BYTES;
  if (lead === 0 || (lead === 1 && data[0] === FRAME.vote)) return { frames: data.subarray(lead) };
  if (lead === 1 + DIGEST_LENGTH && data[0] === FRAME.voteIn)
    return { frames: data.subarray(lead), roundId: data.toString('latin1', 1, lead) };
  throw new WaggleError(
    'invalid_input',
    `A frame of ${data.length} bytes is no vote. Send ${MESSAGE_SIZE_BYTES} bytes, bare or after the type byte 0.`,
  );
}
