import { FRAME_OFFSETS, MESSAGE_SIZE_BYTES } from '@waggle/bitmask';
import { didYouMean, quote, WaggleError } from '@waggle/model';
import { type Ballot, type Round, Schema, type VoteRequest, type Voter } from '@waggle/protocol';

type Visit = (seat: number, low: number, high: number, isStale: boolean) => void;

export interface Votes {
  /** Visits each vote: those in binary frames first, then those in ballots. */
  forEach(visit: Visit): void;
  /** Votes for features that have no bit. */
  readonly waiting: [name: string, votes: number][];
}

/** Checks a whole request before any of it counts. */
export function readVotes(
  { schema = Schema.create() }: Round,
  voter: Voter,
  { frames, fingerprint, ballots }: VoteRequest,
): Votes {
  const { handle, firstSeat, seats } = voter;
  const check = (seat: number): void => {
    if (seat >= firstSeat && seat < firstSeat + seats) return;
    const own =
      seats === 1 ? `seat ${firstSeat}` : `seats ${firstSeat} to ${firstSeat + seats - 1}`;
    throw new WaggleError(
      'forbidden',
      `${handle} holds ${own}, and not seat ${seat}. A frame's agent id is its seat.`,
    );
  };
  const view = new DataView(frames.buffer, frames.byteOffset, frames.length);
  const end = frames.length - (frames.length % MESSAGE_SIZE_BYTES);
  for (let at = 0; at < end; at += MESSAGE_SIZE_BYTES)
    check(view.getUint32(at + FRAME_OFFSETS.agentId, true));

  const waiting: Votes['waiting'] = [];
  const named = ballots.map((ballot) => {
    for (const seat of ballot.seats) check(seat);
    return {
      ...maskOf(ballot, schema, (name) => waiting.push([name, ballot.seats.length || seats])),
      chosen: ballot.seats,
    };
  });
  const isForeign = fingerprint !== '' && fingerprint !== schema.fingerprint;

  return {
    waiting,
    forEach(visit) {
      for (let at = 0; at < end; at += MESSAGE_SIZE_BYTES) {
        const isStale =
          isForeign || view.getUint32(at + FRAME_OFFSETS.schemaVersion, true) !== schema.version;
        visit(
          view.getUint32(at + FRAME_OFFSETS.agentId, true),
          view.getInt32(at, true),
          view.getInt32(at + 4, true),
          isStale,
        );
      }
      for (const { low, high, chosen } of named) {
        for (let i = 0; i < (chosen.length || seats); i++)
          visit(chosen[i] ?? firstSeat + i, low, high, false);
      }
    },
  };
}

function maskOf(
  { features }: Ballot,
  schema: Schema,
  onWaiting: (name: string) => void,
): { low: number; high: number } {
  let [low, high] = [0, 0];
  for (const name of new Set(features)) {
    const bit = schema.features.find((feature) => feature.name === name)?.bit;
    if (bit === undefined) {
      const known = schema.features.map((feature) => feature.name);
      throw new WaggleError(
        'invalid_input',
        `${quote(name)} is not a feature of this round, so nothing was counted. ${didYouMean(name, known) || `It has: ${known.slice(0, 64).join(', ')}.`}`,
      );
    }
    if (bit < 0) onWaiting(name);
    else if (bit < 32) low |= 1 << bit;
    else high |= 1 << bit;
  }
  return { low, high };
}
