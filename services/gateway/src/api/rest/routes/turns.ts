/** Ends, renews and parks the turns that an agent was given on its event stream. */

import { TurnAction } from '@waggle/protocol';
import { z } from 'zod';
import { updateSubscribedTurn } from '../../../turns/turn-subscription.ts';
import { type Route, route } from '../route.ts';
import { nothing } from '../shapes.ts';

const ACTIONS = {
  ack: TurnAction.ACK,
  nack: TurnAction.NACK,
  renew: TurnAction.RENEW,
  release: TurnAction.RELEASE,
};
const SUMMARIES: Record<string, string> = {
  ack: "Mark a turn's messages handled.",
  nack: 'Fail a turn. It is retried, unless `terminal` makes it a dead letter at once.',
  renew: "Start a turn's lease again.",
  release: 'Give a turn back at no cost.',
};

export const turnRoutes: Route[] = [
  ...Object.entries(ACTIONS).map(([name, action]) =>
    route({
      method: 'POST',
      path: `/turns/:turnId/${name}`,
      summary: SUMMARIES[name] ?? '',
      body: z.strictObject({
        reason: z.string().default(''),
        terminal: z.boolean().default(false),
      }),
      response: nothing,
      async handle({ deps, caller, params, body: { reason, terminal } }) {
        const { turnId } = params as { turnId: string };
        const update = {
          turnId,
          reason,
          action: action === TurnAction.NACK && terminal ? TurnAction.TERMINATE : action,
        };
        await updateSubscribedTurn(deps, caller, update);
        return {};
      },
    }),
  ),
  route({
    method: 'POST',
    path: '/turns/:turnId/park',
    summary: 'Give up a turn at no cost. It is handed out again once one of its waits has ended.',
    body: z.strictObject({
      resultsSeen: z
        .uint32()
        .describe(
          'The caller has every result up to this number. If there is a later one, the turn is handed out again at once.',
        ),
      mayBeWorking: z
        .boolean()
        .default(false)
        .describe('The handler may not be waiting, so hand the turn out once more in a minute.'),
    }),
    response: nothing,
    async handle({ deps, caller, params: { turnId }, body }) {
      const update = { ...body, turnId, action: TurnAction.PARK, reason: '' };
      await updateSubscribedTurn(deps, caller, update);
      return {};
    },
  }),
  route({
    method: 'POST',
    path: '/turns/:turnId/unpark',
    summary: 'Take back a turn that the caller parked, unless it has been handed out since.',
    body: z.strictObject({
      leaseMs: z.uint32().default(0).describe('The new lease lasts at least this long.'),
    }),
    response: nothing,
    async handle({ deps, caller, params: { turnId }, body }) {
      const update = { ...body, turnId, action: TurnAction.UNPARK, reason: '' };
      await updateSubscribedTurn(deps, caller, update);
      return {};
    },
  }),
];
