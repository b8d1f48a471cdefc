import { Tally } from '@waggle/bitmask';
import type { StoredRound } from '@waggle/protocol';

const VOTE_BYTES = 12;

/** A round's votes by seat, in a form that is quick to update. */
export class BallotBox {
  readonly tally: Tally;
  readonly stale: Set<number>;
  readonly late: Set<number>;
  /**
   * The top eight bits of votes that were dropped as stale, by seat. Those bits mean an emergency
   * under every schema, so they still count.
   */
  readonly staleEmergencies: Map<number, number>;

  constructor({ votes, stale, late, staleEmergencies }: StoredRound) {
    this.tally = new Tally(votes.length / VOTE_BYTES + 64);
    const view = new DataView(votes.buffer, votes.byteOffset, votes.length);
    for (let at = 0; at < votes.length; at += VOTE_BYTES)
      this.tally.set(
        view.getInt32(at, true),
        view.getInt32(at + 4, true),
        view.getInt32(at + 8, true),
      );
    this.stale = new Set(stale);
    this.late = new Set(late);
    this.staleEmergencies = staleEmergencies;
  }

  count(seat: number, low: number, high: number): void {
    this.tally.set(seat, low, high);
    if (this.staleEmergencies.size > 0) this.staleEmergencies.delete(seat);
  }

  keepEmergency(seat: number, bits: number): void {
    if (bits) this.staleEmergencies.set(seat, bits);
  }

  saveTo(state: StoredRound): void {
    const votes = Buffer.allocUnsafe(this.tally.voters * VOTE_BYTES);
    let at = 0;
    this.tally.forEach((...words) => {
      for (const word of words) at = votes.writeUInt32LE(word, at);
    });
    Object.assign(state, { votes, stale: [...this.stale], late: [...this.late] });
  }
}
