/**
 * One agent's bidirectional stream.
 *
 * Memory is bounded both ways. Turns need credits, and stop while the agent is not reading. Frames
 * stop being read while too much of the agent's work is unanswered.
 */

import type { ServerDuplexStream } from '@grpc/grpc-js';
import { endOfTick } from '@waggle/async';
import { hasCode, PAGE_BYTES, type WaggleError } from '@waggle/model';
import {
  type ConnectRequest,
  ConnectResponse,
  type Principal,
  SendRequest,
  type StreamSend,
  type StreamVote,
  type Turn,
  TurnAction,
  type TurnUpdate,
  VoteRequest,
} from '@waggle/protocol';
import type { Door, Gateway } from '../../dependencies.ts';
import { vote } from '../../jobs/rounds.ts';
import { prepare, submit } from '../../messages/send.ts';
import { TurnFeed } from '../../turns/turn-feed.ts';
import { excuseTurns, releaseTurns, updateTurn } from '../../turns/update-turns.ts';
import { explain } from '../public-error.ts';
import { toStatus } from './status.ts';

type Call = ServerDuplexStream<ConnectRequest, ConnectResponse>;

const MAX_UNANSWERED_BYTES = 8 * 1024 * 1024;
/** What a send or an update costs besides its text. */
const OVERHEAD_BYTES = 2048;
const MAX_REMEMBERED_TURNS = 10_000;

export function connect(door: Door, caller: Principal, call: Call): void {
  new AgentStream(door.gateway, caller, call).start(door);
}

class AgentStream {
  private feed: TurnFeed | undefined;
  /** Turns to give back if the agent leaves. */
  private readonly held = new Set<string>();
  private frame: ConnectResponse | undefined;
  private frameBytes = 0;
  private unansweredBytes = 0;
  private preparing: Promise<void> = Promise.resolve();
  /** Set once no more is read. It runs when all that was read has been answered. */
  private finish: (() => Promise<void> | void) | undefined;
  /** A send's outcome is unknown, so no later one may be stored ahead of its resend. */
  private broken = false;

  constructor(
    private readonly gateway: Gateway,
    private readonly caller: Principal,
    private readonly call: Call,
  ) {}

  start({ calls }: Door): void {
    const { call } = this;
    const forget = calls.add(this.caller, (reason) => this.fail(reason));
    // These are not flow-controlled, so an agent that is not reading misses them.
    const unlisten = this.gateway.events.byPrincipal.add(this.caller.id, ({ event }) => {
      if (event && !call.writableNeedDrain) this.outgoing(100_000).events.push(event);
    });
    call.on('data', (frame: ConnectRequest) => this.receive(frame));
    call.on('drain', () => {
      this.feed?.pump();
      this.regulate();
    });
    // A call that breaks also ends like this, so it cannot stand for leaving.
    call.on('end', () => this.close(() => this.end([])));
    call.on('close', () => {
      forget();
      unlisten();
      this.close(() => undefined);
    });
  }

  private receive({ options, credits, sends, updates, votes, ping, leave }: ConnectRequest): void {
    if (this.finish) return;
    try {
      if (!this.feed) {
        this.feed = new TurnFeed(this.gateway, this.caller.id, options, {
          deliver: (turns, bytes) => this.deliver(turns, bytes),
          isCongested: () => this.call.writableNeedDrain,
        });
        this.outgoing(0).handle = this.caller.handle;
      }
    } catch (error) {
      this.fail(error);
      return;
    }
    for (const update of updates) void this.update(update);
    for (const cast of votes) void this.vote(cast);
    if (credits > 0) this.feed.addCredits(credits);
    if (ping > 0) this.outgoing(0).pong = ping;
    if (sends.length > 0) {
      for (const send of sends) this.unansweredBytes += costOf(send);
      this.preparing = this.preparing.then(() => this.sendInOrder(sends));
    }
    if (leave) this.close(() => this.end(this.held));
    this.regulate();
  }

  private async sendInOrder(sends: StreamSend[]): Promise<void> {
    for (const send of sends) {
      const { ref, request = SendRequest.create() } = send;
      const refuse = (error: unknown): void => {
        const problem = explain(this.gateway.bus.log, error);
        if (problem.code === 'unavailable') this.breakOff(problem);
        else
          this.outgoing(500).sendResults.push({
            ref,
            response: undefined,
            failure: problem.toFailure(),
          });
        this.answered(costOf(send));
      };
      try {
        const post = await prepare(this.gateway, this.caller, request);
        if (this.broken) {
          this.answered(costOf(send));
          continue;
        }
        submit(this.gateway, post).then((response) => {
          if (request.turnId) this.held.delete(request.turnId);
          const bytes = 200 + 3 * response.thread.length + 70 * response.to.length;
          this.outgoing(bytes).sendResults.push({ ref, response, failure: undefined });
          this.answered(costOf(send));
        }, refuse);
      } catch (error) {
        refuse(error);
      }
    }
  }

  private async update(update: TurnUpdate): Promise<void> {
    this.unansweredBytes += OVERHEAD_BYTES;
    if (update.action !== TurnAction.RENEW) this.held.delete(update.turnId);
    const result = await updateTurn(this.gateway, this.caller.id, update);
    // A turn that was given on an earlier connection belongs to this one from its first renewal.
    if (update.action === TurnAction.RENEW && !result.failure) this.hold(update.turnId);
    this.outgoing(300).updateResults.push(result);
    this.answered(OVERHEAD_BYTES);
  }

  private async vote({ ref, request = VoteRequest.create() }: StreamVote): Promise<void> {
    const cost = OVERHEAD_BYTES + request.frames.length;
    this.unansweredBytes += cost;
    try {
      const response = await vote(this.gateway, this.caller, request);
      this.outgoing(response.schema ? 50_000 : 100).voteResults.push({
        ref,
        response,
        failure: undefined,
      });
    } catch (error) {
      const problem = explain(this.gateway.bus.log, error);
      if (problem.code === 'unavailable') this.breakOff(problem);
      else
        this.outgoing(500).voteResults.push({
          ref,
          response: undefined,
          failure: problem.toFailure(),
        });
    }
    this.answered(cost);
  }

  private deliver(turns: Turn[], bytes: number): void {
    for (const { id } of turns) this.hold(id);
    this.outgoing(bytes).turns.push(...turns);
  }

  private hold(turnId: string): void {
    this.held.add(turnId);
    if (this.held.size <= MAX_REMEMBERED_TURNS) return;
    const [oldest = ''] = this.held;
    this.held.delete(oldest);
  }

  /** The frame that goes out at the end of this turn of the event loop. */
  private outgoing(bytes: number): ConnectResponse {
    if (this.frameBytes > PAGE_BYTES) this.flush();
    this.frameBytes += bytes;
    if (!this.frame) {
      this.frame = ConnectResponse.create();
      void endOfTick().then(() => this.flush());
    }
    return this.frame;
  }

  private flush(): void {
    if (this.frame && this.call.writable) this.call.write(this.frame);
    this.frame = undefined;
    this.frameBytes = 0;
  }

  private answered(bytes: number): void {
    this.unansweredBytes -= bytes;
    if (this.finish && this.unansweredBytes === 0) void this.finish();
    else this.regulate();
  }

  private regulate(): void {
    const full = this.unansweredBytes > MAX_UNANSWERED_BYTES || this.call.writableNeedDrain;
    if (full) this.call.pause();
    else if (this.call.isPaused()) this.call.resume();
  }

  private close(finish: () => Promise<void> | void): void {
    if (this.finish) return;
    this.finish = finish;
    this.feed?.close();
    if (this.unansweredBytes === 0) void finish();
  }

  private async end(givenBack: Iterable<string>): Promise<void> {
    await releaseTurns(this.gateway, this.caller.id, givenBack);
    this.flush();
    this.call.end();
  }

  private breakOff(reason: WaggleError): void {
    this.broken = true;
    this.fail(reason);
  }

  /** The agent keeps its turns, and goes on with them over its next connection. */
  private fail(reason: unknown): void {
    this.close(async () => {
      if (hasCode(reason, 'unavailable') && !this.broken)
        await excuseTurns(this.gateway, this.caller.id, this.held);
      this.flush();
      this.call.emit('error', toStatus(this.gateway.bus.log, reason));
    });
  }
}

function costOf({ request }: StreamSend): number {
  return OVERHEAD_BYTES + (request ? request.body.length + request.contextJson.length : 0);
}
