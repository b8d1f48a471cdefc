/**
 * A broker that is cut off from the rest of its cluster keeps its clients and answers their pings, but
 * can store nothing. This asks once a second for proof that the connection reaches a majority, and
 * moves to the next broker when there is none.
 *
 * The proof is any stream whose leader has just heard from a majority of its replicas. One stream
 * without a leader proves nothing, since that also happens on the healthy side during an election.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { JetStreamManager, StreamInfo } from '@nats-io/jetstream';
import { type NatsConnection, nanos } from '@nats-io/transport-node';
import { untilAborted } from '@waggle/async';
import { ApiCode, isApiError } from '@waggle/nats';
import type { Logger } from '@waggle/telemetry';
import { allStreams } from '../layout.ts';
import { isFromLeader } from '../streams/from-leader.ts';

const CHECK_MS = 1000;
/** How long the stream that gave the last proof gets, before all the others are asked. */
const FIRST_ANSWER_MS = 500;
/** A leader hears from each healthy replica once a second. */
const HEARD_WITHIN_NS = nanos(3000);
const PROOF_LASTS_MS = 4000;
/** One failed check may be only a busy moment. */
const FAILURES_BEFORE_MOVING = 2;
/** The streams that every store has, whatever its partition count. */
const STREAMS = allStreams(0).map(({ stream }) => stream);

export class QuorumWatch {
  private provenAt = performance.now();
  private lastProof = STREAMS[0] as string;
  private stopped = false;

  constructor(
    private readonly nats: NatsConnection,
    private readonly manager: JetStreamManager,
    private readonly log: Logger,
  ) {
    void this.run();
  }

  /** Whether this connection reached a majority of the brokers in the last few seconds. */
  get isReached(): boolean {
    return performance.now() - this.provenAt < PROOF_LASTS_MS;
  }

  /** It also stops by itself when the connection closes. */
  stop(): void {
    this.stopped = true;
  }

  private async run(): Promise<void> {
    const { nats } = this;
    for (let failures = 0; ; ) {
      await sleep(CHECK_MS, undefined, { ref: false });
      if (this.stopped || nats.isClosed()) return;
      const server = nats.info?.server_id;
      const isCutOff = await this.check();
      failures = isCutOff && server === nats.info?.server_id ? failures + 1 : 0;
      if (failures < FAILURES_BEFORE_MOVING || !nats.info?.cluster || this.stopped) continue;
      this.log.warn({ server: nats.getServer() }, 'leaving a broker that has no quorum');
      failures = 0;
      await nats.reconnect().catch(() => undefined);
    }
  }

  /** Returns true if nothing shows a quorum. */
  private async check(): Promise<boolean> {
    const prove = async (stream: string): Promise<string> => {
      if (hasQuorum(await this.manager.streams.info(stream))) return stream;
      throw new Error(`${stream} has no quorum`);
    };
    try {
      this.lastProof = await untilAborted(
        prove(this.lastProof),
        AbortSignal.timeout(FIRST_ANSWER_MS),
      ).catch(() => Promise.any(STREAMS.map(prove)));
      this.provenAt = performance.now();
      return false;
    } catch (error) {
      // A new cluster has no stream to ask yet.
      const { errors } = error as AggregateError;
      return !errors.every((one) => isApiError(one, ApiCode.StreamNotFound));
    }
  }
}

function hasQuorum(info: StreamInfo): boolean {
  const followers = info.cluster?.replicas ?? [];
  const heard = followers.filter(({ active }) => active > 0 && active < HEARD_WITHIN_NS);
  return isFromLeader(info) && 1 + heard.length > info.config.num_replicas / 2;
}
