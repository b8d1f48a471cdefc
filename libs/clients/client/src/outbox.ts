import { checkLimit, LIMITS, sessionChangeBytes, WaggleError } from '@waggle/model';
import type { VoteRequest, VoteResponse } from '@waggle/protocol';
import {
  ConnectRequest,
  type ConnectResponse,
  Failure,
  type SaveStepRequest,
  type SaveStepResponse,
  type SendRequest,
  type SendResponse,
  type TurnUpdate,
} from '@waggle/protocol';

const MAX_WAITING = 20_000;
const MAX_WAITING_BYTES = 256 * 1024 * 1024;
/**
 * The size at which a frame is full, in UTF-16 units. Even at three bytes a unit, a frame stays
 * under gRPC's 4 MiB.
 */
const FRAME_UNITS = LIMITS.bodyBytes;
/**
 * Further sends wait in the outbox. In the stream they would delay the turn updates written after
 * them.
 */
const MAX_IN_FLIGHT = 128;
const MAX_QUEUE_MS = 10_000;
const MAX_SEND_UNITS = 750_000;

interface Waiting<Request, Result> {
  readonly request: Request;
  readonly size: number;
  readonly sinceMs: number;
  resolve(result: Result): void;
  reject(error: WaggleError): void;
}

type AnyRequest = SendRequest | VoteRequest | SaveStepRequest;
type AnyResponse = SendResponse | VoteResponse | SaveStepResponse;

/** A send, a vote or a step. They share one queue, so that they keep their order. */
type WaitingSend = Waiting<AnyRequest, AnyResponse> & {
  readonly ref: number;
};
type WaitingUpdate = Waiting<TurnUpdate, void>;

/**
 * Holds the sends and turn updates that have no answer yet. After a reconnect they are all written
 * again, in order.
 */
export class Outbox {
  private readonly sends = new Map<number, WaitingSend>();
  private readonly updates = new Map<string, WaitingUpdate>();
  private unsentSends: WaitingSend[] = [];
  private unsentUpdates: WaitingUpdate[] = [];
  private lastRef = 0;
  private rewoundMs = 0;
  private answeredMs = 0;
  private bytes = 0;

  get hasUnsent(): boolean {
    return this.unsentUpdates.length > 0 || (this.unsentSends.length > 0 && this.freeSlots > 0);
  }

  private get freeSlots(): number {
    return MAX_IN_FLIGHT - (this.sends.size - this.unsentSends.length);
  }

  get isEmpty(): boolean {
    return this.sends.size === 0 && this.updates.size === 0;
  }

  send(request: SendRequest): Promise<SendResponse>;
  send(request: VoteRequest): Promise<VoteResponse>;
  send(request: SaveStepRequest): Promise<SaveStepResponse>;
  send(request: AnyRequest): Promise<AnyResponse> {
    return new Promise((resolve, reject) => {
      if (this.sends.size >= MAX_WAITING || this.bytes > MAX_WAITING_BYTES) {
        throw new WaggleError(
          'overloaded',
          'Too many sends are unanswered. Await some before sending more.',
        );
      }
      // Answers are arriving, yet the oldest send has waited too long even to be written. So the
      // bus is up, and this sender is too fast for it.
      if (
        (this.unsentSends[0]?.sinceMs ?? Number.POSITIVE_INFINITY) <
        this.answeredMs - MAX_QUEUE_MS
      )
        throw new WaggleError(
          'overloaded',
          'The bus is taking sends more slowly than they are made. Slow down and retry.',
        );
      const size = sizeOf(request);
      // An oversized frame would end the stream.
      checkLimit('The message', size, MAX_SEND_UNITS, 'characters', 'Shorten its names and keys.');
      const attached = 'sessionChange' in request ? sessionChangeBytes(request.sessionChange) : 0;
      this.lastRef = (this.lastRef % 0xffff_ffff) + 1;
      const waiting = {
        ref: this.lastRef,
        request,
        size: size + attached,
        sinceMs: performance.now(),
        resolve,
        reject,
      };
      this.bytes += waiting.size;
      this.sends.set(waiting.ref, waiting);
      this.unsentSends.push(waiting);
    });
  }

  /** Queues a turn update. The caller must not have two waiting for the same turn and action. */
  update(request: TurnUpdate): Promise<void> {
    return new Promise((resolve, reject) => {
      const waiting = {
        request,
        size: 200 + request.reason.length + sessionChangeBytes(request.sessionChange),
        sinceMs: performance.now(),
        resolve,
        reject,
      };
      this.updates.set(keyOf(request), waiting);
      this.unsentUpdates.push(waiting);
    });
  }

  /** Removes as many unwritten requests as fit in a frame, and returns that frame. */
  takeFrame(): ConnectRequest {
    const frame = ConnectRequest.create();
    let size = 0;
    const take = <T extends { size: number }>(queue: T[], most = queue.length): T[] => {
      let count = 0;
      while (count < Math.min(most, queue.length) && size < FRAME_UNITS)
        size += queue[count++]?.size ?? 0;
      return queue.splice(0, count);
    };
    frame.updates = take(this.unsentUpdates).map(({ request }) => request);
    for (const { ref, request } of take(this.unsentSends, this.freeSlots)) {
      if ('roundId' in request) frame.votes.push({ ref, request });
      else if ('timeoutMs' in request) frame.steps.push({ ref, request });
      else frame.sends.push({ ref, request });
    }
    return frame;
  }

  /** Settles the requests that a frame answers. Returns whether there is more to write now. */
  settle({ sendResults, voteResults, stepResults, updateResults }: ConnectResponse): boolean {
    for (const { ref, response, failure } of voteResults.length + stepResults.length > 0
      ? [...sendResults, ...voteResults, ...stepResults]
      : sendResults) {
      const waiting = this.sends.get(ref);
      if (!waiting) continue;
      this.forget(waiting);
      if (this.unsentSends.length > 0)
        this.answeredMs = waiting.sinceMs > this.rewoundMs ? performance.now() : 0;
      if (response) waiting.resolve(response);
      else waiting.reject(toError(failure));
    }
    for (const result of updateResults) {
      const waiting = this.updates.get(keyOf(result));
      if (waiting && result.failure?.code === 'unavailable') {
        this.unsentUpdates.push(waiting);
        continue;
      }
      this.updates.delete(keyOf(result));
      if (result.failure) waiting?.reject(toError(result.failure));
      else waiting?.resolve();
    }
    return this.hasUnsent;
  }

  /** Marks every unanswered request as unwritten, for a new connection. */
  rewind(): void {
    this.rewoundMs = performance.now();
    this.answeredMs = 0;
    this.unsentSends = [...this.sends.values()];
    this.unsentUpdates = [...this.updates.values()];
  }

  /** Rejects every request that was queued before `beforeMs`. */
  abandon(error: () => WaggleError, beforeMs = Number.POSITIVE_INFINITY): void {
    const fresh = ({ sinceMs }: { sinceMs: number }): boolean => sinceMs >= beforeMs;
    for (const waiting of this.sends.values()) {
      if (fresh(waiting)) break;
      this.forget(waiting);
      waiting.reject(error());
    }
    for (const [key, waiting] of this.updates) {
      if (fresh(waiting)) break;
      this.updates.delete(key);
      waiting.reject(error());
    }
    if (this.unsentSends[0] && !fresh(this.unsentSends[0]))
      this.unsentSends = this.unsentSends.filter(fresh);
    this.unsentUpdates = this.unsentUpdates.filter(fresh);
  }

  private forget({ ref, size }: WaitingSend): void {
    this.sends.delete(ref);
    this.bytes -= size;
  }
}

function keyOf({ turnId, action }: Pick<TurnUpdate, 'turnId' | 'action'>): string {
  return `${action} ${turnId}`;
}

function sizeOf(request: AnyRequest): number {
  if ('timeoutMs' in request)
    return (
      1000 +
      request.name.length +
      request.value.length +
      (request.message ? sizeOf(request.message) : 0)
    );
  if ('roundId' in request)
    return (
      200 + request.frames.length + request.note.length + JSON.stringify(request.ballots).length
    );
  const {
    body,
    subject,
    contextJson,
    thread,
    conversationId,
    replyTo,
    turnId,
    idempotencyKey,
    requestId,
    traceparent,
    privateNote,
    via,
    team,
  } = request;
  let size =
    400 +
    body.length +
    subject.length +
    contextJson.length +
    thread.length +
    conversationId.length +
    replyTo.length +
    turnId.length;
  size +=
    idempotencyKey.length +
    requestId.length +
    traceparent.length +
    privateNote.length +
    via.length +
    team.length;
  for (const list of [request.to, request.labels, request.refs, request.attachmentIds])
    for (const { length } of list) size += length + 2;
  return size;
}

function toError(
  failure = Failure.create({ message: 'The gateway gave no result.' }),
): WaggleError {
  return WaggleError.fromFailure(failure);
}
