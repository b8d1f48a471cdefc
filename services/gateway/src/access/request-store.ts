import {
  BUCKETS,
  Bucket,
  type Bus,
  bucketStream,
  listSubjects,
  readSubject,
  setMaxAge,
} from '@waggle/bus';
import { LIMITS, quote, WaggleError } from '@waggle/model';
import { AccessRequest, RequestStatus, StoredRequest } from '@waggle/protocol';

export type RequestRecord = StoredRequest & { request: AccessRequest };

const { stream, subject } = bucketStream(BUCKETS.requests);
const PREFIX = subject.slice(0, -1);
const REQUEST_ID = /^re[gq]_[\da-f]{24}$/;
const HOUR_MS = 3_600_000;

/**
 * Stores registrations and contact requests. Each is kept for twice its lifetime, so that a late
 * poll can be told that it expired.
 */
export class RequestStore {
  private constructor(
    private readonly bus: Bus,
    private readonly bucket: Bucket<StoredRequest>,
    readonly lifeMs: number,
  ) {}

  static async open(bus: Bus, lifeMs: number): Promise<RequestStore> {
    await setMaxAge(bus, stream, Math.max(2 * lifeMs, HOUR_MS));
    return new RequestStore(bus, await Bucket.open(bus, BUCKETS.requests, StoredRequest), lifeMs);
  }

  async find(id: string): Promise<RequestRecord | undefined> {
    const [found] = REQUEST_ID.test(id)
      ? await listSubjects(this.bus, stream, `${PREFIX}*.*.${id}`)
      : [];
    const stored = found && (await this.bucket.get(found.slice(PREFIX.length))).value;
    return stored ? asOfNow(stored) : undefined;
  }

  /** Lists the requests to one owner from another's principals. Either owner may be `*`. */
  async list(decider: string, fromOwner: string): Promise<RequestRecord[]> {
    const records = await readSubject(this.bus, stream, `${PREFIX}${decider}.${fromOwner}.*`);
    return records.map(({ data }) => asOfNow(StoredRequest.decode(data)));
  }

  /**
   * Stores a new pending request. The limit on pending requests is for each requesting owner, and
   * callers with no key share one, so that none can crowd out another.
   */
  async add(
    fields: Partial<StoredRequest>,
    request: Partial<AccessRequest>,
  ): Promise<RequestRecord> {
    const createdMs = Date.now();
    const status = RequestStatus.PENDING;
    const record = asOfNow(
      StoredRequest.create({
        ...fields,
        request: { ...request, status, createdMs, expiresMs: createdMs + this.lifeMs },
      }),
    );
    const others = await this.list(record.decider, record.fromOwner || '_');
    if (others.filter((one) => one.request.status === status).length >= LIMITS.pendingRequests) {
      throw new WaggleError(
        'overloaded',
        `${record.decider} has ${LIMITS.pendingRequests} such requests waiting, which is the limit. Retry when they have decided some.`,
      );
    }
    return this.change(record, () => record);
  }

  /** Changes a request atomically, and returns it as it is afterwards. */
  async change(
    record: RequestRecord,
    change: (now: RequestRecord) => StoredRequest | undefined,
  ): Promise<RequestRecord> {
    const key = `${record.decider}.${record.fromOwner || '_'}.${record.request.id}`;
    const { value = record } = await this.bucket.update(key, (now = record) =>
      change(asOfNow(now)),
    );
    return asOfNow(value);
  }
}

function asOfNow({ request = AccessRequest.create(), ...rest }: StoredRequest): RequestRecord {
  if (request.expiresMs > Date.now()) return { ...rest, request };
  const status = request.status === RequestStatus.PENDING ? RequestStatus.EXPIRED : request.status;
  return { ...rest, salt: '', request: { ...request, status } };
}

export function noSuchRequest(id: string): WaggleError {
  return new WaggleError(
    'not_found',
    `There is no request ${quote(id)} that you can see. It may have expired, or the poll token may be wrong.`,
  );
}
