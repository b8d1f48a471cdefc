import { type ApiRound, apiRound, apiSchema, openRoundRequest } from '@waggle/api';
import { WaggleError } from '@waggle/model';
import {
  OpenRoundRequest,
  type Principal,
  Round,
  VoteRequest,
  type VoteResponse,
} from '@waggle/protocol';
import { z } from 'zod';
import type { Gateway } from '../../../dependencies.ts';
import { getRound, listRounds, openRound, vote, watchRound } from '../../../jobs/rounds.ts';
import { sse } from '../../sse/agent-events.ts';
import { streamEvents } from '../../sse/stream-events.ts';
import { readBody } from '../read-body.ts';
import { type Route, route } from '../route.ts';
import { IDEMPOTENCY, keyIn, listing, strings } from '../shapes.ts';
import { newRound, receipt, round, text, whole } from './round-shapes.ts';

export const VOTE_BYTES = 480_000;

const shown = ({ round = Round.create() }: { round: Round | undefined }): ApiRound =>
  apiRound(round);

export function voteJson(
  round: string,
  { schema, ...counts }: VoteResponse,
): z.output<typeof receipt> {
  return { round, ...counts, schema: schema ? apiSchema(schema) : null };
}

/** A frame names no round. Without one, a vote is for the only round that it could be for. */
export async function onlyRoundOf(gateway: Gateway, caller: Principal): Promise<string> {
  const [only, another] = (
    await listRounds(gateway, caller, { limit: 2, onlyOpen: true, onlySeated: true })
  ).rounds;
  if (only && !another) return only.id;
  // It may be late, and an emergency, of which the opener must still hear.
  const [last] = only
    ? []
    : (await listRounds(gateway, caller, { limit: 1, onlyOpen: false, onlySeated: false })).rounds;
  if (last && last.decidedMs > Date.now() - 60_000) return last.id;
  throw new WaggleError(
    only ? 'invalid_input' : 'not_found',
    `${caller.handle} has a seat in ${only ? 'several open rounds' : 'no open round'}. Name one with ?round=ID.`,
  );
}

export const roundRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/rounds',
    summary: 'Open a round.',
    headers: IDEMPOTENCY,
    body: newRound,
    response: round,
    handle: async ({ gateway, caller, body, request }) =>
      shown(
        await openRound(
          gateway,
          caller,
          OpenRoundRequest.create({ ...openRoundRequest(body), idempotencyKey: keyIn(request) }),
        ),
      ),
  }),
  route({
    method: 'GET',
    path: '/rounds',
    summary: 'The newest rounds, in brief.',
    query: listing,
    response: z.object({ rounds: z.array(round) }),
    handle: async ({ gateway, caller, query }) => ({
      rounds: (
        await listRounds(gateway, caller, { ...query, onlyOpen: query.open, onlySeated: false })
      ).rounds.map(apiRound),
    }),
  }),
  route({
    method: 'GET',
    path: '/rounds/:id',
    summary: 'Its decision, or where it stands. This never closes it.',
    response: round,
    handle: async ({ gateway, caller, params }) => shown(await getRound(gateway, caller, params)),
  }),
  route({
    method: 'GET',
    path: '/rounds/:id/stream',
    summary: 'A `round` event now and as it changes, with only its new notes, until its decision.',
    response: 'text/event-stream',
    handle: (call) =>
      streamEvents(call, async function* (signal) {
        for await (const update of watchRound(
          call.gateway,
          call.caller,
          { id: call.params.id, afterNote: 0 },
          signal,
        ))
          yield sse('round', shown(update));
      }),
  }),
  route({
    method: 'POST',
    path: '/rounds/:id/votes',
    summary:
      "Vote by name, for some or all of the caller's seats. With no `features` it is only a note.",
    body: z.strictObject({
      features: strings.optional(),
      seats: z.array(whole).default([]),
      note: text.default(''),
    }),
    response: receipt,
    async handle({ gateway, caller, params: { id }, body: { features, seats, note } }) {
      return voteJson(
        id,
        await vote(
          gateway,
          caller,
          VoteRequest.create({ roundId: id, note, ballots: features ? [{ features, seats }] : [] }),
        ),
      );
    },
  }),
  route({
    method: 'POST',
    path: '/api/coordinate',
    summary: 'Vote with frames of 24 bytes, end to end. The same path takes a WebSocket.',
    query: z.object({
      round: text.default('').describe("The default is the caller's only open round."),
      fingerprint: text.default(''),
      note: text.default(''),
    }),
    takesBytes: true,
    response: receipt,
    async handle({ gateway, caller, query: { round, ...rest }, request }) {
      const frames = await readBody(request.raw, VOTE_BYTES);
      const roundId = round || (await onlyRoundOf(gateway, caller));
      return voteJson(
        roundId,
        await vote(gateway, caller, { ...rest, roundId, frames, ballots: [] }),
      );
    },
  }),
];
