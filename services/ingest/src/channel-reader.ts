import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '@waggle/async';
import type { Channel, HealthTracker, ReadContext } from '@waggle/channels/contract';
import type { CallRequest, CallResponse } from '@waggle/protocol';
import type { Dependencies } from './dependencies.ts';
import { createReadContext } from './read-context.ts';

const LONGEST_WAIT_MS = 30_000;
/** A read that lasted this long resets the backoff. */
const STEADY_MS = 60_000;

/**
 * Runs one channel's reading side, and restarts it after each failure, until it is told to stop.
 */
export class ChannelReader {
  private readonly stopping = new AbortController();
  private readonly context: ReadContext;
  private readonly running: Promise<void>;

  constructor(
    dependencies: Dependencies,
    readonly channel: Channel,
  ) {
    this.context = createReadContext(dependencies, channel, this.stopping.signal);
    this.running = this.run();
  }

  get health(): HealthTracker {
    return this.context.health;
  }

  /** Undefined if the channel takes no calls, or does not know the caller. */
  async answerCall(request: CallRequest): Promise<CallResponse | undefined> {
    return this.channel.definition.answerCall?.(this.context, request);
  }

  stop(): Promise<void> {
    this.stopping.abort();
    return this.running;
  }

  private async run(): Promise<void> {
    const { signal, directory, reportProblem } = this.context;
    for (let failures = 1; !signal.aborted; failures++) {
      const started = performance.now();
      await this.read().catch((error: unknown) => {
        if (!signal.aborted) reportProblem(error);
      });
      if (performance.now() - started > STEADY_MS) failures = 1;
      // A channel may be configured before its agent is added, and should not then wait out a
      // backoff.
      const lacksAgent = this.channel.agent.every((handle) => !directory.byHandle(handle));
      await sleep(lacksAgent ? 250 : backoffMs(failures, 250, LONGEST_WAIT_MS), undefined, {
        signal,
      }).catch(() => undefined);
    }
  }

  private async read(): Promise<void> {
    const { channel, context } = this;
    // This throws until the agent exists, so that nothing is read that could not be stored. An
    // external channel may have several agents, and checks each message's own.
    if (!channel.isExternal) context.agent();
    if (channel.definition.read) return channel.definition.read(context);
    context.health.ok();
    await once(context.signal, 'abort');
  }
}
