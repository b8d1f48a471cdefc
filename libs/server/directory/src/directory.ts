import { EventEmitter } from 'node:events';
import { GroupCommit } from '@waggle/async';
import {
  BUCKETS,
  Bucket,
  type Bus,
  bucketStream,
  LogFollower,
  type StoredRecord,
  subjectOf,
} from '@waggle/bus';
import {
  BUS_HANDLE,
  checkLimit,
  handleOf,
  LIMITS,
  nextPrincipalId,
  WaggleError,
} from '@waggle/model';
import { LogPosition, Policy, Principal, Relation, Role } from '@waggle/protocol';
import { hashKey } from './keys.ts';
import { RELATION_PREFIX, Relations, relationKey } from './relations.ts';

const CATCH_UP_MS = 5000;
/** A replica may start while the broker elects a leader. */
const OPEN_MS = 60_000;

const BUS_PRINCIPAL = Principal.create({
  id: BUS_HANDLE,
  handle: BUS_HANDLE,
  owner: BUS_HANDLE,
  role: Role.BUS,
  // So that dispatch, and not a policy, says why nobody can write to it.
  inboundPolicy: Policy.OPEN,
  groupJoinPolicy: Policy.OPEN,
});

export type NewPrincipal = Pick<Principal, 'handle' | 'role' | 'owner' | 'keyHash'> &
  Partial<Principal>;

/**
 * Every principal and relation, in memory, following the directory bucket. Lookups cost no I/O and trail a
 * change by at most a second or so. Before concluding that someone is missing, call `refresh`.
 */
export class Directory extends EventEmitter<{ change: [Principal] }> {
  readonly relations = new Relations();
  /** The sequence of the last change that has been read. */
  revision = 0;
  private readonly handles = new Map<string, Principal>([[BUS_HANDLE, BUS_PRINCIPAL]]);
  private readonly keyHashes = new Map<string, Principal>();
  private follower: LogFollower;
  /** Concurrent refreshes share one round trip, so that bad keys cannot flood the broker. */
  private readonly refreshes = new GroupCommit<void>({
    write: () => this.catchUp(CATCH_UP_MS),
    maxBatchBytes: Number.POSITIVE_INFINITY,
    maxQueuedBytes: 100_000,
  });

  private constructor(
    private readonly bus: Bus,
    private readonly bucket: Bucket<Principal>,
    private readonly relationBucket: Bucket<Relation>,
  ) {
    super();
    this.follower = this.follow();
  }

  static async open(bus: Bus): Promise<Directory> {
    const directory = new Directory(
      bus,
      await Bucket.open(bus, BUCKETS.directory, Principal),
      await Bucket.open(bus, BUCKETS.directory, Relation),
    );
    await directory.catchUp(OPEN_MS).catch(async (error: unknown) => {
      await directory.close();
      throw error;
    });
    return directory;
  }

  byHandle(handle: string): Principal | undefined {
    const principal = this.handles.get(handle);
    return principal?.removed ? undefined : principal;
  }

  /** The principal that last had this handle, even if it has been removed. */
  lastHolderOf(handle: string): Principal | undefined {
    return this.handles.get(handle);
  }

  byId(id: string): Principal | undefined {
    const principal = this.byHandle(handleOf(id));
    return principal?.id === id ? principal : undefined;
  }

  /** True only on record of the removal. An id that is merely unknown, as during a reload, does not count. */
  isRemoved(id: string): boolean {
    const holder = this.handles.get(handleOf(id));
    return holder !== undefined && (holder.removed || holder.id !== id);
  }

  byKey(key: string): Principal | undefined {
    return this.byKeyHash(hashKey(key));
  }

  byKeyHash(keyHash: string): Principal | undefined {
    return this.keyHashes.get(keyHash);
  }

  /** A principal's owner, even after the principal has been removed. */
  ownerOf(id: string): string {
    return this.handles.get(handleOf(id))?.owner ?? id;
  }

  /** The matching principals, sorted by handle. */
  filter(wanted: (principal: Principal) => boolean): Principal[] {
    return [...this.handles.values()]
      .filter((principal) => !principal.removed && wanted(principal))
      .sort((a, b) => (a.handle < b.handle ? -1 : 1));
  }

  /** An owner and its agents, by handle. */
  ownerAndAgents(owner: string): Principal[] {
    return this.filter((principal) => principal.owner === owner);
  }

  /** Whether `viewer` is that principal, or the owner that it has or had. */
  isOrOwns(viewer: string, id: string): boolean {
    return viewer === id || this.handles.get(handleOf(id))?.owner === viewer;
  }

  /** Catches up with every change made before this call. */
  refresh(): Promise<void> {
    return this.refreshes.add(undefined, 1);
  }

  /** Adds a principal. Returns whoever holds the handle afterwards, which is someone else if it was taken. */
  async add(fields: NewPrincipal): Promise<Principal> {
    const { handle, owner } = fields;
    if (handle === BUS_HANDLE) return BUS_PRINCIPAL;
    const fresh = Principal.create({ ...fields, createdMs: Date.now() });
    const principal = await this.change(handle, (current) => {
      if (!current) return { ...fresh, id: handle };
      // Only the same owner may reuse a handle, since that owner can read the removed agent's history.
      if (!current.removed || current.owner !== owner) return undefined;
      return { ...fresh, id: nextPrincipalId(current.id) };
    });
    return principal ?? { ...fresh, id: handle };
  }

  /** Returns the principal as it is after the change. */
  async update(principal: Principal, change: Partial<Principal>): Promise<Principal> {
    const { id, handle } = principal;
    return (
      (await this.change(handle, (now) => (now?.id === id ? { ...now, ...change } : undefined))) ??
      principal
    );
  }

  async relate(holder: string, peer: string, change: Partial<Relation>): Promise<void> {
    const own = this.relations.of(holder);
    if (!own.has(peer) && Object.values(change).some(Boolean)) {
      checkLimit(
        `The contact list of ${handleOf(holder)}`,
        own.size + 1,
        LIMITS.relations,
        'entries',
        'Remove some.',
      );
    }
    const { revision } = await this.relationBucket.update(relationKey(holder, peer), (now) =>
      Relation.create({
        ...now,
        ...change,
        holder,
        peer,
        sinceMs: own.get(peer)?.sinceMs ?? Date.now(),
      }),
    );
    await this.follower.reach(revision, CATCH_UP_MS);
  }

  close(): Promise<void> {
    return this.follower.stop();
  }

  private async catchUp(withinMs: number): Promise<undefined> {
    if (await this.follower.catchUp(withinMs)) return;
    throw new WaggleError('unavailable', 'The directory is still loading. Retry in a moment.');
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
        this.handles.set(BUS_HANDLE, BUS_PRINCIPAL);
        this.relations.clear();
        this.revision = 0;
        this.keyHashes.clear();
        this.follower = this.follow();
      },
    });
  }

  private apply(record: StoredRecord): void {
    const { data, sequence } = record;
    this.revision = sequence;
    let principal: Principal;
    try {
      if (subjectOf(record).includes(`${BUCKETS.directory}.${RELATION_PREFIX}`)) {
        this.relations.set(Relation.decode(data));
        return;
      }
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
