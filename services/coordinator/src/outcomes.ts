/**
 * Stores the jobs that have ended in a stream, where they stay for `retention` and cost no memory.
 */
import { type Bus, lastSequence, OUTCOMES, readRange, store } from '@waggle/bus';
import { retrying } from '@waggle/nats';
import { encode, StoredJob } from '@waggle/protocol';
import pLimit from 'p-limit';
import type { Job } from './job.ts';

const FIRST_STRIDE = 256;
const WRITES_AT_ONCE = 16;
/** A listing stops after reading this many records, even if its viewer may see none of them. */
const MAX_RECORDS_READ = 5000;

export class Outcomes {
  constructor(
    private readonly bus: Bus,
    private readonly partition: number,
  ) {}

  async save(jobs: Job[], signal: AbortSignal): Promise<void> {
    await pLimit(WRITES_AT_ONCE).map(jobs, (job) => {
      signal.throwIfAborted();
      return store(
        this.bus,
        this.subject(job.kind, job.stored.owner, job.stored.id),
        encode(StoredJob, job.toStored()),
      );
    });
  }

  async find(id: string): Promise<StoredJob | undefined> {
    const { manager, reading } = this.bus;
    const query = { last_by_subj: this.subject('*', '*', id) };
    const record = await retrying(() =>
      reading(() => manager.streams.getMessage(OUTCOMES.stream, query)),
    );
    return record ? decode(record.data) : undefined;
  }

  /** Maps an owner's latest jobs with `pick`, reading back only until it has `limit` results. */
  async latest<T>(
    kind: string,
    owner: string,
    limit: number,
    pick: (job: StoredJob) => T | undefined,
  ): Promise<T[]> {
    const { bus } = this;
    const { stream } = OUTCOMES;
    let found: T[] = [];
    let read = 0;
    let end = await lastSequence(bus, stream);
    for (
      let stride = FIRST_STRIDE;
      end > 0 && found.length < limit && read < MAX_RECORDS_READ;
      end -= stride, stride *= 2
    ) {
      let earlier: T[] = [];
      for await (const page of readRange(
        bus,
        stream,
        Math.max(0, end - stride),
        end,
        this.subject(kind, owner, '*'),
      )) {
        read += page.length;
        earlier = earlier
          .concat(page.flatMap(({ data }) => decode(data) ?? []).flatMap((job) => pick(job) ?? []))
          .slice(-limit);
      }
      found = earlier.concat(found);
    }
    return found;
  }

  private subject(kind: string, owner: string, id: string): string {
    return `outcomes.${this.partition}.${kind}.${owner}.${id}`;
  }
}

function decode(data: Uint8Array): StoredJob | undefined {
  try {
    return StoredJob.decode(data);
  } catch {
    return undefined;
  }
}
