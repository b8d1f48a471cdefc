import { checkLimit, LIMITS, WaggleError } from '@waggle/model';
import type { VoteRequest, VoteResponse } from '@waggle/protocol';
import {
  ConnectRequest,
  type ConnectResponse,
  Failure,
  type SendRequest,
  type SendResponse,
  type TurnUpdate,
} from '@waggle/protocol';

const MAX_WAITING = 20_000;
const MAX_WAITING_BYTES = 256 * 1024 * 1024;
/** In UTF-16 units. Even at three bytes each, a frame stays under gRPC's 4 MiB. */
const FRAME_UNITS = LIMITS.bodyBytes;
/** The rest wait here, and not in the stream, where they would hold up the updates behind them. */
const MOST_IN_FLIGHT = 128;
const LONGEST_QUEUE_MS = 10_000;
const LARGEST_SEND = 750_000;

interface Waiting<Request, Result> {
  readonly request: Request;
  readonly size: number;
  readonly sinceMs: number;
  resolve(result: Result): void;
  reject(error: WaggleError): void;
}

/** Votes wait with the sends, in one order. */
type WaitingSend = Waiting<SendRequest | VoteRequest, SendResponse | VoteResponse> & {
  readonly ref: number;
};
type WaitingUpdate = Waiting<TurnUpdate, void>;

/** Sends and turn updates that have no answer yet. After a reconnect they all go again, in order. */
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
    return this.unsentUpdates.length > 0 || (this.unsentSends.length > 0 && this.room > 0);
  }

  private get room(): number {
    return MOST_IN_FLIGHT - (this.sends.size - this.unsentSends.length);
  }

  get isEmpty(): boolean {
    return this.sends.size === 0 && this.updates.size === 0;
  }

  send(request: SendRequest): Promise<SendResponse>;
  send(request: VoteRequest): Promise<VoteResponse>;
  send(request: SendRequest | VoteRequest): Promise<SendResponse | VoteResponse> {
    return new Promise((resolve, reject) => {
      if (this.sends.size >= MAX_WAITING || this.bytes > MAX_WAITING_BYTES) {
        throw new WaggleError(
          'overloaded',
          'Too many sends are unanswered. Await some before sending more.',
        );
      }
      // The oldest has not even been written, though answers are coming.
      if (
        (this.unsentSends[0]?.sinceMs ?? Number.POSITIVE_INFINITY) <
        this.answeredMs - LONGEST_QUEUE_MS
      )
        throw new WaggleError(
          'overloaded',
          'The bus is taking sends more slowly than they are made. Slow down and retry.',
        );
      const size = sizeOf(request);
      // An oversized frame would end the stream.
      checkLimit('The message', size, LARGEST_SEND, 'characters', 'Shorten its names and keys.');
      this.lastRef = (this.lastRef % 0xffff_ffff) + 1;
      const waiting = {
        ref: this.lastRef,
        request,
        size,
        sinceMs: performance.now(),
        resolve,
        reject,
      };
      this.bytes += waiting.size;
      this.sends.set(waiting.ref, waiting);
      this.unsentSends.push(waiting);
    });
  }

  /** At most one for each turn and action may be waiting. */
  update(request: TurnUpdate): Promise<void> {
    return new Promise((resolve, reject) => {
      const waiting = {
        request,
        size: 200 + request.reason.length,
        sinceMs: performance.now(),
        resolve,
        reject,
      };
      this.updates.set(keyOf(request), waiting);
      this.unsentUpdates.push(waiting);
    });
  }

  /** The next frame's worth of what has not been written. */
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
    for (const { ref, request } of take(this.unsentSends, this.room)) {
      if ('roundId' in request) frame.votes.push({ ref, request });
      else frame.sends.push({ ref, request });
    }
    return frame;
  }

  /** Returns whether there is more to write now. */
  settle({ sendResults, voteResults, updateResults }: ConnectResponse): boolean {
    for (const { ref, response, failure } of voteResults.length > 0
      ? [...sendResults, ...voteResults]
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

  rewind(): void {
    this.rewoundMs = performance.now();
    this.answeredMs = 0;
    this.unsentSends = [...this.sends.values()];
    this.unsentUpdates = [...this.updates.values()];
  }

  /** Gives up on everything that has waited since before a time. */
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

function sizeOf(request: SendRequest | VoteRequest): number {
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
