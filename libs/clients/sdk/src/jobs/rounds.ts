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
  /**
   * The seats that a vote by feature names is cast for. The default is all of this agent's seats.
   */
  seats?: number[];
  /**
   * The fingerprint of the schema that the frames were encoded with. They are stale if it differs
   * from the round's.
   */
  fingerprint?: string;
  /** Up to 500 characters of reasoning, which listeners see live. */
  note?: string;
}

/** How many votes were counted, late or stale. A counted vote survives any crash. */
export interface VoteReceipt {
  counted: number;
  late: number;
  stale: number;
  /** The round's schema if any vote was stale, and otherwise null. */
  schema: ApiSchema | null;
}

/** A round that has opened, in which this agent has seats. */
export interface RoundContext {
  readonly round: ApiRound;
  /** This agent's seats in the round. A frame's `agentId` must be one of them. */
  readonly seats: number[];
  vote(vote: string[] | Uint8Array, options?: VoteOptions): Promise<VoteReceipt>;
  note(text: string): Promise<void>;
}

export interface Rounds {
  open(round: NewRound & { idempotencyKey?: string }): Promise<ApiRound>;
  /**
   * Votes with feature names, or with frames from `packFrames`. A later vote replaces an earlier
   * one.
   */
  vote(id: string, vote: string[] | Uint8Array, options?: VoteOptions): Promise<VoteReceipt>;
  note(id: string, text: string): Promise<void>;
  /** Returns the round's decision, or its standing so far, without closing it. */
  peek(id: string): Promise<ApiRound>;
  /** The same as `peek`. */
  get(id: string): Promise<ApiRound>;
  list(options?: ListOptions): Promise<ApiRound[]>;
  /**
   * Resolves once the round is decided. `onUpdate` is called on progress, with only the new notes
   * each time.
   */
  wait(
    id: string,
    options?: { signal?: AbortSignal; onUpdate?(round: ApiRound): void },
  ): Promise<ApiRound>;
}

export interface Schemas {
  /**
   * Creates a schema, or a new version of it. A feature that it already had keeps its bit and its
   * weight.
   */
  put(
    name: string,
    features: string[],
    options?: { weights?: Record<string, number> },
  ): Promise<ApiSchema>;
  get(name: string, options?: { version?: number }): Promise<ApiSchema>;
  list(): Promise<ApiSchema[]>;
  /** Reassigns the schema's bits to the features that its recent rounds used most. */
  prune(name: string): Promise<ApiSchema>;
  remove(name: string): Promise<void>;
}

const toApiRound = ({ round = Round.create() }: { round: Round | undefined }): ApiRound =>
  apiRound(round);

/** @internal */
export function createRounds(
  rounds: () => Client['rounds'],
  castVote: (request: Partial<VoteRequest>) => Promise<VoteResponse>,
): Rounds {
  const get: Rounds['get'] = async (id) =>
    toApiRound(await retryWhileUnavailable(() => rounds().getRound({ id })));
  return {
    async open({ idempotencyKey = newRequestId(), ...round }) {
      const request = { ...openRoundRequest(round), idempotencyKey };
      return toApiRound(await retryWhileUnavailable(() => rounds().openRound(request)));
    },
    async vote(roundId, vote, { seats = [], fingerprint, note } = {}) {
      const votes =
        vote instanceof Uint8Array ? { frames: vote } : { ballots: [{ features: vote, seats }] };
      const { schema, ...counts } = await castVote({ roundId, fingerprint, note, ...votes });
      return { ...counts, schema: schema ? apiSchema(schema) : null };
    },
    note: async (roundId, note) => void (await castVote({ roundId, note })),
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
          const round = toApiRound(update);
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
export function createSchemas(rounds: () => Client['rounds']): Schemas {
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
