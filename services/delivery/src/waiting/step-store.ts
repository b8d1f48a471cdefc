import { type Bus, mayTrim, purgeSubject, readSubject, store, TURNS } from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import pLimit from 'p-limit';
import type { Mailbox } from '../inbox/mailbox.ts';
import type { LogPart } from './step-log.ts';
import type { SteppedTurn } from './stepped-turn.ts';
import type { Place } from './stepped-turns.ts';

const CONCURRENT_CALLS = 8;

/** Keeps the older parts of a partition's step logs in the turns stream, from a checkpoint until their turn ends. */
export class StepStore {
  /** By subject, the parts that count as stored and are still being written. */
  private readonly saving = new Map<string, Uint8Array>();
  /** The subjects of logs to delete. They are in checkpoints, so that a crash leaves none behind. */
  readonly ended: Set<string>;

  constructor(
    private readonly bus: Bus,
    private readonly partition: number,
    ended: string[],
  ) {
    this.ended = new Set(ended);
  }

  /** Returns a log's bytes from `offset` to the end of the part that it is in. */
  async read(place: Place, turn: SteppedTurn, offset: number): Promise<Uint8Array> {
    const { partEnds, storedBytes } = turn.log;
    if (offset >= storedBytes) return turn.log.unstored.subarray(offset - storedBytes);
    const index = partEnds.findIndex((end) => end > offset);
    const start = partEnds[index - 1] ?? 0;
    const length = (partEnds[index] ?? 0) - start;
    const subject = this.subject(place, turn, start);
    // Another owner may have stored a longer or a shorter part from the same offset.
    const data =
      this.saving.get(subject) ??
      (await readSubject(this.bus, TURNS.stream, subject)).find(({ data }) => data.length >= length)
        ?.data;
    if (data) return data.subarray(offset - start, length);
    throw new WaggleError(
      'failed_precondition',
      `The stored steps of this turn are missing from ${TURNS.stream}. Restore a backup.`,
    );
  }

  noteEnded(place: Place, turn: SteppedTurn): void {
    if (turn.log.storedBytes > 0) this.ended.add(this.subject(place, turn, '*'));
  }

  /**
   * Takes the newest bytes of these turns' logs. Call it just before their state is encoded for a
   * checkpoint, `save` before that is stored, and `trim` after.
   */
  snapshot(mailboxes: Iterable<Mailbox>): {
    save(signal: AbortSignal): Promise<void>;
    trim(): Promise<boolean>;
  } {
    const { bus, saving } = this;
    for (const mailbox of mailboxes) {
      const parts: LogPart[] = mailbox.turn?.log.takeParts() ?? [];
      for (const { offset, data } of parts)
        saving.set(this.subject(mailbox, mailbox.turn as SteppedTurn, offset), data);
    }
    const ended = [...this.ended];
    return {
      async save(signal) {
        await pLimit(CONCURRENT_CALLS).map([...saving], async ([subject, data]) => {
          signal.throwIfAborted();
          await store(bus, subject, data);
          saving.delete(subject);
        });
      },
      trim: async () => {
        if (ended.length > 0 && !(await mayTrim(bus))) return false;
        await pLimit(CONCURRENT_CALLS).map(ended, async (subject) => {
          await purgeSubject(bus, TURNS.stream, subject);
          this.ended.delete(subject);
        });
        return true;
      },
    };
  }

  private subject(
    { agent, conversation }: Place,
    { first }: SteppedTurn,
    offset: number | '*',
  ): string {
    return `turns.${this.partition}.steps.${agent}.${conversation}.${first}.${offset}`;
  }
}
