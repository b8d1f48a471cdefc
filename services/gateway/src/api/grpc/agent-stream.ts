/**
 * Translates the frames of one agent's bidirectional stream. The client's agent-stream.ts is the
 * other end. Credits go to a `TurnFeed`, turn updates to `StreamTurns`, sends to `OrderedSends` and steps to `saveStep`,
 * and their results are batched into frames.
 *
 * Memory is bounded both ways. Turns need credits, and stop while the agent is not reading. Frames
 * stop being read while too much of the agent's work is unanswered.
 */

import type { ServerDuplexStream } from '@grpc/grpc-js';
import { endOfTick } from '@waggle/async';
import { hasCode, PAGE_BYTES, sessionChangeBytes } from '@waggle/model';
import {
  type BinaryWriter,
  type ConnectRequest,
  ConnectResponse,
  type EncodedTurn,
  EncodedTurns,
  encode,
  type Principal,
  SaveStepRequest,
  type SendResponse,
  type StepEvent,
  type StreamSend,
  type StreamStep,
  type StreamVote,
  type TurnUpdate,
  VoteRequest,
} from '@waggle/protocol';
import type { Dependencies } from '../../dependencies.ts';
import { vote } from '../../jobs/rounds.ts';
import { OrderedSends } from '../../messages/ordered-sends.ts';
import { StreamTurns } from '../../turns/stream-turns.ts';
import type { ClaimedTurn } from '../../turns/turn-exchange.ts';
import { TurnFeed } from '../../turns/turn-feed.ts';
import { saveStep } from '../../waiting/steps.ts';
import type { ApiContext } from '../api-server.ts';
import { toPublicError } from '../public-error.ts';
import { toStatus } from './status.ts';

type Call = ServerDuplexStream<ConnectRequest, ConnectResponse | Buffer>;

/** A ConnectResponse whose turns are passed on as delivery encoded them. */
type Frame = ConnectResponse & { encodedTurns: EncodedTurn[] };

const FRAME = {
  encode: (frame: Frame, writer?: BinaryWriter): BinaryWriter =>
    EncodedTurns.encode({ turns: frame.encodedTurns }, ConnectResponse.encode(frame, writer)),
};

const MAX_UNANSWERED_BYTES = 8 * 1024 * 1024;
/** What a send or an update costs besides its text. */
const OVERHEAD_BYTES = 2048;
const MAX_UNREAD_FRAMES = 64;
const MAX_OPEN_QUESTIONS = 10_000;

export function connect(api: ApiContext, caller: Principal, call: Call): void {
  new AgentStream(api.deps, caller, call).start(api);
}

class AgentStream {
  private feed: TurnFeed | undefined;
  private readonly turns: StreamTurns;
  private readonly sends: OrderedSends;
  /** The conversations of the questions that were asked here outside a turn, whose answers are pushed. */
  private questions: Set<string> | undefined;
  private frame: Frame | undefined;
  private frameBytes = 0;
  private unansweredBytes = 0;
  /** Set when the stream stops reading. It runs once everything that was read has been answered. */
  private finish: (() => Promise<void> | void) | undefined;

  constructor(
    private readonly deps: Dependencies,
    private readonly caller: Principal,
    private readonly call: Call,
  ) {
    this.turns = new StreamTurns(deps, caller.id);
    this.sends = new OrderedSends(deps, caller, {
      accepted: (send, response) => void this.sendAccepted(send, response),
      failed: (send, error) => this.sendFailed(send, error),
      skipped: (send) => this.answered(costOf(send)),
    });
  }

  start({ calls }: ApiContext): void {
    const { call } = this;
    const forget = calls.add(this.caller, (reason) => this.fail(reason));
    // Events are not flow-controlled, so an agent that is not reading misses them.
    const unlisten = this.deps.events.byPrincipal.add(this.caller.id, ({ event }) => {
      if (event && !call.writableNeedDrain) this.outgoing(100_000).events.push(event);
    });
    const unlistenSteps = this.deps.stepEvents.listen(this.caller.id, (event) => this.push(event));
    call.on('data', (frame: ConnectRequest) => this.receive(frame));
    call.on('drain', () => {
      this.feed?.pump();
      this.applyBackpressure();
    });
    // A broken call also emits `end`, so only an explicit `leave` releases the agent's turns.
    call.on('end', () => this.close(() => this.end({ release: false })));
    call.on('close', () => {
      forget();
      unlisten();
      unlistenSteps();
      this.close(() => undefined);
    });
  }

  private receive(frame: ConnectRequest): void {
    const { options, context, credits, prefetch, sends, updates, votes, steps, ping, leave } =
      frame;
    if (this.finish) return;
    try {
      if (!this.feed) {
        this.feed = new TurnFeed(this.deps, this.caller.id, options, {
          deliver: (turns) => void this.deliver(turns),
          isCongested: () => this.call.writableNeedDrain,
        });
        Object.assign(this.outgoing(0), { handle: this.caller.handle, takesSteps: true });
      }
      if (context) this.feed.requestContexts(this.turns.requestContexts(context));
    } catch (error) {
      this.fail(error);
      return;
    }
    for (const step of steps) void this.saveStep(step);
    for (const update of updates) void this.update(update);
    for (const cast of votes) void this.vote(cast);
    if (credits + prefetch > 0) this.feed.addCredits(credits, prefetch);
    if (ping > 0) this.outgoing(0).pong = ping;
    if (sends.length > 0) {
      for (const send of sends) this.unansweredBytes += costOf(send);
      this.sends.add(sends);
    }
    if (leave) this.close(() => this.end({ release: true }));
    this.applyBackpressure();
  }

  private async sendAccepted(send: StreamSend, response: SendResponse): Promise<void> {
    if (send.request?.turnId) await this.turns.end(send.request.turnId);
    if (send.request?.ask) this.awaitAnswer(response.conversationId);
    const bytes = 200 + 3 * response.thread.length + 70 * response.to.length;
    this.outgoing(bytes).sendResults.push({ ref: send.ref, response, failure: undefined });
    this.answered(costOf(send));
  }

  private sendFailed(send: StreamSend, error: unknown): void {
    const problem = toPublicError(this.deps.bus.log, error);
    if (problem.code === 'unavailable') this.fail(problem);
    else
      this.outgoing(500).sendResults.push({
        ref: send.ref,
        response: undefined,
        failure: problem.toFailure(),
      });
    this.answered(costOf(send));
  }

  private async update(update: TurnUpdate): Promise<void> {
    const cost = OVERHEAD_BYTES + sessionChangeBytes(update.sessionChange);
    this.unansweredBytes += cost;
    const result = await this.turns.update(update);
    this.outgoing(300).updateResults.push(result);
    this.answered(cost);
  }

  private async saveStep({ ref, request = SaveStepRequest.create() }: StreamStep): Promise<void> {
    const cost = costOf({ ref, request: request.message }) + request.value.length;
    this.unansweredBytes += cost;
    try {
      const response = await saveStep(this.deps, this.caller, request);
      this.turns.add(request.turnId);
      this.outgoing(100).stepResults.push({ ref, response, failure: undefined });
    } catch (error) {
      const problem = toPublicError(this.deps.bus.log, error);
      if (problem.code === 'unavailable') this.fail(problem);
      else
        this.outgoing(500).stepResults.push({
          ref,
          response: undefined,
          failure: problem.toFailure(),
        });
    }
    this.answered(cost);
  }

  private awaitAnswer(conversation: string): void {
    this.questions ??= new Set();
    if (this.questions.add(conversation).size <= MAX_OPEN_QUESTIONS) return;
    const [oldest = ''] = this.questions;
    this.questions.delete(oldest);
  }

  /** Passes on the end of a wait, if it is this stream's. An agent that is not reading misses it. */
  private push(event: StepEvent): boolean {
    const isOurs = event.turnId
      ? this.turns.has(event.turnId)
      : !!this.questions?.delete(event.conversationId);
    const { body = '', contextJson = '' } = event.result?.message ?? {};
    if (isOurs && this.call.writableLength < MAX_UNREAD_FRAMES)
      this.outgoing(OVERHEAD_BYTES + 3 * (body.length + contextJson.length)).stepEvents.push(event);
    return isOurs;
  }

  private async vote({ ref, request = VoteRequest.create() }: StreamVote): Promise<void> {
    const cost = OVERHEAD_BYTES + request.frames.length;
    this.unansweredBytes += cost;
    try {
      const response = await vote(this.deps, this.caller, request);
      this.outgoing(response.schema ? 50_000 : 100).voteResults.push({
        ref,
        response,
        failure: undefined,
      });
    } catch (error) {
      const problem = toPublicError(this.deps.bus.log, error);
      if (problem.code === 'unavailable') {
        this.sends.halt();
        this.fail(problem);
      } else
        this.outgoing(500).voteResults.push({
          ref,
          response: undefined,
          failure: problem.toFailure(),
        });
    }
    this.answered(cost);
  }

  private async deliver(turns: ClaimedTurn[]): Promise<void> {
    // This counts as unanswered, so that a stream that closes meanwhile still sends or releases them.
    this.unansweredBytes += OVERHEAD_BYTES;
    await this.turns.begin(turns);
    for (const turn of turns) {
      const bytes = turn.messages.reduce(
        (sum, { length }) => sum + length,
        200 + turn.context.length,
      );
      this.outgoing(bytes).encodedTurns.push(turn);
    }
    this.answered(OVERHEAD_BYTES);
  }

  /** Returns the frame to add to, which is written at the end of this tick of the event loop. */
  private outgoing(bytes: number): Frame {
    if (this.frameBytes + bytes > PAGE_BYTES) this.flush();
    this.frameBytes += bytes;
    if (!this.frame) {
      this.frame = Object.assign(ConnectResponse.create(), { encodedTurns: [] });
      void endOfTick().then(() => this.flush());
    }
    return this.frame;
  }

  private flush(): void {
    if (this.frame && this.call.writable) this.call.write(encode(FRAME, this.frame));
    this.frame = undefined;
    this.frameBytes = 0;
  }

  private answered(bytes: number): void {
    this.unansweredBytes -= bytes;
    if (this.finish && this.unansweredBytes === 0) void this.finish();
    else this.applyBackpressure();
  }

  private applyBackpressure(): void {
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

  private async end({ release }: { release: boolean }): Promise<void> {
    if (release) await this.turns.releaseAll();
    this.flush();
    this.call.end();
  }

  /**
   * Ends the call with an error. The agent keeps its turns, and goes on with them over its next
   * connection.
   */
  private fail(reason: unknown): void {
    this.close(async () => {
      if (hasCode(reason, 'unavailable') && !this.sends.isHalted) await this.turns.excuseAll();
      this.flush();
      this.call.emit('error', toStatus(this.deps.bus.log, reason));
    });
  }
}

function costOf({ request }: StreamSend): number {
  if (!request) return OVERHEAD_BYTES;
  const { body, contextJson, sessionChange } = request;
  return OVERHEAD_BYTES + body.length + contextJson.length + sessionChangeBytes(sessionChange);
}
