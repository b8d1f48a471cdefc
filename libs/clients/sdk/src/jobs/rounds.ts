import {
  type ApiRound,
  type ApiSchema,
  apiRound,
  apiSchema,
  type NewRound,
  openRoundRequest,
} from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import type { Client } from '@waggle/client';
import { newRequestId } from '@waggle/model';
import { Round, type VoteRequest, type VoteResponse } from '@waggle/protocol';
import type { ListOptions } from './tasks.ts';

export interface VoteOptions {
  /** For features by name. The default is all of this agent's seats. */
  seats?: number[];
  /** For frames: makes them stale unless it is the round's. */
  fingerprint?: string;
  /** Up to 500 characters of reasoning, which listeners see live. */
  note?: string;
}

/** In votes. What was counted stays counted, whatever dies. */
export interface VoteReceipt {
  counted: number;
  late: number;
  stale: number;
  /** The round's, if any was stale. */
  schema: ApiSchema | null;
}

/** A round that has opened, in which this agent has seats. */
export interface RoundContext {
  readonly round: ApiRound;
  /** A frame's agent id must be one of these. */
  readonly seats: number[];
  vote(vote: string[] | Uint8Array, options?: VoteOptions): Promise<VoteReceipt>;
  note(text: string): Promise<void>;
}

export interface Rounds {
  open(round: NewRound & { idempotencyKey?: string }): Promise<ApiRound>;
  /** With features by name, or with frames from `packFrames`. A later vote replaces an earlier. */
  vote(id: string, vote: string[] | Uint8Array, options?: VoteOptions): Promise<VoteReceipt>;
  note(id: string, text: string): Promise<void>;
  /** These two are one call: its decision, or where it stands. Neither closes it. */
  peek(id: string): Promise<ApiRound>;
  get(id: string): Promise<ApiRound>;
  list(options?: ListOptions): Promise<ApiRound[]>;
  /** Resolves to its decision. `onUpdate` hears of progress, with only the new notes each time. */
  wait(
    id: string,
    options?: { signal?: AbortSignal; onUpdate?(round: ApiRound): void },
  ): Promise<ApiRound>;
}

export interface Schemas {
  /** Makes it, or a new version of it. A feature that it already had keeps its bit and its weight. */
  put(
    name: string,
    features: string[],
    options?: { weights?: Record<string, number> },
  ): Promise<ApiSchema>;
  get(name: string, options?: { version?: number }): Promise<ApiSchema>;
  list(): Promise<ApiSchema[]>;
  prune(name: string): Promise<ApiSchema>;
  remove(name: string): Promise<void>;
}

const shown = ({ round = Round.create() }: { round: Round | undefined }): ApiRound =>
  apiRound(round);

/** @internal */
export function roundsOver(
  rounds: () => Client['rounds'],
  cast: (request: Partial<VoteRequest>) => Promise<VoteResponse>,
): Rounds {
  const get: Rounds['get'] = async (id) =>
    shown(await retryWhileUnavailable(() => rounds().getRound({ id })));
  return {
    async open({ idempotencyKey = newRequestId(), ...round }) {
      const request = { ...openRoundRequest(round), idempotencyKey };
      return shown(await retryWhileUnavailable(() => rounds().openRound(request)));
    },
    async vote(roundId, vote, { seats = [], fingerprint, note } = {}) {
      const votes =
        vote instanceof Uint8Array ? { frames: vote } : { ballots: [{ features: vote, seats }] };
      const { schema, ...counts } = await cast({ roundId, fingerprint, note, ...votes });
      return { ...counts, schema: schema ? apiSchema(schema) : null };
    },
    note: async (roundId, note) => void (await cast({ roundId, note })),
    peek: get,
    get,
    list: async ({ limit, open } = {}) =>
      (await rounds().listRounds({ limit, onlyOpen: open })).rounds.map(apiRound),
    wait(id, { signal, onUpdate } = {}) {
      const notes: ApiRound['notes'] = [];
      const watch = async (): Promise<ApiRound> => {
        for await (const update of rounds().watchRound(
          { id, afterNote: notes.at(-1)?.number },
          signal,
        )) {
          const round = shown(update);
          notes.splice(0, notes.push(...round.notes) - 200);
          onUpdate?.(round);
          if (round.decision) return { ...round, notes };
        }
        return get(id);
      };
      return retryWhileUnavailable(watch, Number.POSITIVE_INFINITY, signal);
    },
  };
}

/** @internal */
export function schemasOver(rounds: () => Client['rounds']): Schemas {
  return {
    put: async (name, features, { weights = {} } = {}) =>
      apiSchema(
        (await rounds().putSchema({ name, features, weights: new Map(Object.entries(weights)) }))
          .schema,
      ),
    get: async (name, options) =>
      apiSchema((await rounds().getSchema({ name, ...options })).schema),
    list: async () => (await rounds().listSchemas()).schemas.map((schema) => apiSchema(schema)),
    prune: async (name) => apiSchema((await rounds().pruneSchema({ name })).schema),
    remove: async (name) => void (await rounds().removeSchema({ name })),
  };
}
