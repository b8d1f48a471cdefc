import { type ApiRound, type ApiSchema, DECISIONS, SCORINGS, STALE_POLICIES } from '@waggle/api';
import { z } from 'zod';
import { strings } from '../shapes.ts';

const number = z.number();
export const text = z.string();
export const weights = z.record(text, number);
export const whole = z
  .int()
  .min(0)
  .max(2 ** 32 - 1);

export const schema = z.object({
  name: text,
  version: number,
  fingerprint: text,
  entries: z.array(z.tuple([text, number])),
  emergencyPrefix: text,
  emergencyFeatures: strings,
  weights,
  waiting: strings,
}) satisfies z.ZodType<ApiSchema>;

export const seats = z.array(z.object({ voter: text, count: number, seats: z.array(number) }));

export const round = z.object({
  id: text,
  opener: text,
  topic: text,
  state: z.enum(['open', 'decided']),
  decision: z.enum(DECISIONS).nullable(),
  leaning: z.enum(DECISIONS),
  reason: text,
  score: number,
  rawScore: number,
  confidenceScore: number,
  seats: number,
  voted: number,
  quorum: number,
  features: z.array(
    z.object({
      name: text,
      bit: number,
      votes: number,
      support: number,
      weight: number,
      counted: z.boolean(),
    }),
  ),
  emergencies: z.array(z.object({ voter: text, seat: number, features: strings })),
  absent: seats,
  late: seats,
  stale: seats,
  voters: z.array(z.object({ handle: text, seats: number, firstSeat: number })),
  notes: z.array(z.object({ number, voter: text, text, at: text })),
  schema,
  scoring: text,
  minSupport: number,
  stalePolicy: text,
  created: text,
  deadline: text,
  decided: text.nullable(),
}) satisfies z.ZodType<ApiRound>;

export const receipt = z.object({
  round: text,
  counted: number,
  late: number,
  stale: number,
  schema: schema.nullable(),
});

export const newRound = z.strictObject({
  topic: text.optional(),
  schema: text.optional(),
  features: strings.optional(),
  voters: z.array(z.union([text, z.strictObject({ handle: text, seats: whole })])),
  quorum: whole.optional(),
  deadline: z.union([whole, text]).optional().describe('Milliseconds, or a duration such as 5s.'),
  arbiter: z
    .strictObject({
      scoring: z.enum(SCORINGS),
      minSupport: number,
      executeThreshold: number,
      synthesizeThreshold: number,
      weights,
    })
    .partial()
    .optional(),
  stalePolicy: z.enum(STALE_POLICIES).optional(),
  liveOnly: z.boolean().optional(),
});
