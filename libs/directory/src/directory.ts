import { EventEmitter } from 'node:events';
import {
  BUCKETS,
  Bucket,
  type Bus,
  bucketStream,
  LogFollower,
  type StoredRecord,
} from '@waggle/bus';
import { GroupCommit, handleOf, nextPrincipalId, WaggleError } from '@waggle/model';
import { LogPosition, Principal, type Role } from '@waggle/protocol';
import { hashKey } from './keys.ts';

const CATCH_UP_MS = 5000;

export interface NewPrincipal {
  handle: string;
  role: Role;
  owner: string;
  key: string;
}

/**
 * Every principal, in memory, following the directory bucket. Lookups cost no I/O and trail a
 * change by at most a second or so. Before concluding that someone is missing, call `refresh`.
 */
export class Directory extends EventEmitter<{ change: [Principal] }> {
  private readonly handles = new Map<string, Principal>();
  private readonly keyHashes = new Map<string, Principal>();
  private follower: LogFollower;
  /** Shares one round trip among all who ask meanwhile, so that bad keys cannot flood the broker. */
  private readonly refreshes = new GroupCommit<void>({
    write: async () => {
      if (await this.follower.catchUp(CATCH_UP_MS)) return undefined;
      throw new WaggleError('unavailable', 'The directory is still loading. Retry in a moment.');
    },
    maxBatchBytes: Number.POSITIVE_INFINITY,
    maxQueuedBytes: 100_000,
  });

  private constructor(
    private readonly bus: Bus,
    private readonly bucket: Bucket<Principal>,
  ) {
    super();
    this.follower = this.follow();
  }

  static async open(bus: Bus): Promise<Directory> {
    const directory = new Directory(bus, await Bucket.open(bus, BUCKETS.directory, Principal));
    await directory.refresh().catch(async (error: unknown) => {
      await directory.close();
      throw error;
    });
    return directory;
  }

  byHandle(handle: string): Principal | undefined {
    const principal = this.handles.get(handle);
    return principal?.removed ? undefined : principal;
  }

  /** Even if it has been removed. */
  lastHolderOf(handle: string): Principal | undefined {
    return this.handles.get(handle);
  }

  byId(id: string): Principal | undefined {
    const principal = this.byHandle(handleOf(id));
    return principal?.id === id ? principal : undefined;
  }

  /** Merely not knowing of it, as during a reload, is not enough. */
  isRemoved(id: string): boolean {
    const holder = this.handles.get(handleOf(id));
    return holder !== undefined && (holder.removed || holder.id !== id);
  }

  byKey(key: string): Principal | undefined {
    return this.keyHashes.get(hashKey(key));
  }

  /** An owner and its agents, by handle. */
  household(owner: string): Principal[] {
    return [...this.handles.values()]
      .filter((principal) => principal.owner === owner && !principal.removed)
      .sort((a, b) => (a.handle < b.handle ? -1 : 1));
  }

  /** Whether `viewer` is that principal, or the owner that it has or had. */
  speaksFor(viewer: string, id: string): boolean {
    return viewer === id || this.handles.get(handleOf(id))?.owner === viewer;
  }

  /** Catches up with every change made before this call. */
  refresh(): Promise<void> {
    return this.refreshes.add(undefined, 1);
  }

  /** Returns whoever holds the handle afterwards, which is someone else if it was taken. */
  async add({ handle, role, owner, key }: NewPrincipal): Promise<Principal> {
    const keyHash = hashKey(key);
    const fresh = { handle, role, owner, keyHash, createdMs: Date.now(), removed: false };
    const principal = await this.change(handle, (current) => {
      if (!current) return { ...fresh, id: handle };
      // A handle stays with its owner, whose agents' history it unlocks.
      if (!current.removed || current.owner !== owner) return undefined;
      return { ...fresh, id: nextPrincipalId(current.id) };
    });
    return principal ?? { ...fresh, id: handle };
  }

  async setKey({ id, handle }: Principal, key: string): Promise<void> {
    await this.change(handle, (now) =>
      now?.id === id ? { ...now, keyHash: hashKey(key) } : undefined,
    );
  }

  async remove({ id, handle }: Principal): Promise<void> {
    await this.change(handle, (now) => (now?.id === id ? { ...now, removed: true } : undefined));
  }

  close(): Promise<void> {
    return this.follower.stop();
  }

  private async change(
    handle: string,
    change: (current: Principal | undefined) => Principal | undefined,
  ): Promise<Principal | undefined> {
    const { value, revision } = await this.bucket.update(handle, change);
    await this.follower.reach(revision, CATCH_UP_MS);
    return value;
  }

  private follow(): LogFollower {
    return new LogFollower(this.bus, bucketStream(BUCKETS.directory), {
      after: LogPosition.create(),
      onRecords: (records) => {
        for (const record of records) this.apply(record);
      },
      onFailure: (err) => {
        void this.follower.stop();
        if (this.bus.nats.isClosed()) return;
        this.bus.log.error({ err }, 'reloading the directory');
        this.handles.clear();
        this.keyHashes.clear();
        this.follower = this.follow();
      },
    });
  }

  private apply({ data, sequence }: StoredRecord): void {
    let principal: Principal;
    try {
      principal = Principal.decode(data);
    } catch (err) {
      this.bus.log.error({ err, sequence }, 'skipped a directory record that cannot be decoded');
      return;
    }
    this.keyHashes.delete(this.handles.get(principal.handle)?.keyHash ?? '');
    this.handles.set(principal.handle, principal);
    if (!principal.removed) this.keyHashes.set(principal.keyHash, principal);
    this.emit('change', principal);
  }
}
