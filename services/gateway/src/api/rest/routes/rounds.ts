import { type ApiRound, apiRound, apiSchema, openRoundRequest } from '@waggle/api';
import { OpenRoundRequest, Round, VoteRequest, type VoteResponse } from '@waggle/protocol';
import { z } from 'zod';
import {
  getRound,
  listRounds,
  onlyRoundOf,
  openRound,
  vote,
  watchRound,
} from '../../../jobs/rounds.ts';
import { sse } from '../../sse/format-event.ts';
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

export const roundRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/rounds',
    summary: 'Open a round.',
    headers: IDEMPOTENCY,
    body: newRound,
    response: round,
    handle: async ({ deps, caller, body, request }) =>
      shown(
        await openRound(
          deps,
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
    handle: async ({ deps, caller, query }) => ({
      rounds: (
        await listRounds(deps, caller, { ...query, onlyOpen: query.open, onlySeated: false })
      ).rounds.map(apiRound),
    }),
  }),
  route({
    method: 'GET',
    path: '/rounds/:id',
    summary: 'Its decision, or where it stands. This never closes it.',
    response: round,
    handle: async ({ deps, caller, params }) => shown(await getRound(deps, caller, params)),
  }),
  route({
    method: 'GET',
    path: '/rounds/:id/stream',
    summary: 'A `round` event now and as it changes, with only its new notes, until its decision.',
    response: 'text/event-stream',
    handle: (call) =>
      streamEvents(call, async function* (signal) {
        for await (const update of watchRound(
          call.deps,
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
    async handle({ deps, caller, params: { id }, body: { features, seats, note } }) {
      return voteJson(
        id,
        await vote(
          deps,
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
    async handle({ deps, caller, query: { round, ...rest }, request }) {
      const frames = await readBody(request.raw, VOTE_BYTES);
      const roundId = round || (await onlyRoundOf(deps, caller));
      return voteJson(roundId, await vote(deps, caller, { ...rest, roundId, frames, ballots: [] }));
    },
  }),
];
