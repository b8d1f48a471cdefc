import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '@waggle/async';
import { type Channel, Status } from '@waggle/channels/contract';
import { agentOf } from './submit.ts';
import { readAdapter } from '../../../libs/channels/adapter/src/reader.ts';
import type { Dependencies } from './dependencies.ts';

const LONGEST_WAIT_MS = 30_000;
const STEADY_MS = 60_000;

/** One spell of reading a channel. It goes on until the signal, and throws when it cannot. */
export interface Reading<Type> extends Dependencies {
  readonly channel: Channel<Type>;
  readonly status: Status;
  readonly signal: AbortSignal;
}

/** Keeps one channel being read, through failures, until it is told to stop. */
export class Source {
  readonly status = new Status();
  private readonly stopping = new AbortController();
  private readonly running: Promise<void>;

  constructor(
    private readonly dependencies: Dependencies,
    readonly channel: Channel,
  ) {
    this.running = this.run();
  }

  stop(): Promise<void> {
    this.stopping.abort();
    return this.running;
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    const { bus, directory } = this.dependencies;
    for (let failures = 1; !signal.aborted; failures++) {
      const started = performance.now();
      await this.read().catch((error: unknown) => {
        if (signal.aborted || !this.status.failing(error)) return;
        bus.log.warn(
          { channel: this.channel.handle, problem: this.status.problem },
          'cannot read a channel',
        );
      });
      if (performance.now() - started > STEADY_MS) failures = 1;
      // A channel may be configured before its agent is added, and should not then wait out a backoff.
      const isAwaited = this.channel.agent.every((handle) => !directory.byHandle(handle));
      await sleep(isAwaited ? 250 : backoffMs(failures, 250, LONGEST_WAIT_MS), undefined, {
        signal,
      }).catch(() => undefined);
    }
  }

  /** Mail and Signal are loaded only by a replica that reads them. */
  private async read(): Promise<void> {
    const { channel, status, dependencies } = this;
    const { signal } = this.stopping;
    const reading = { ...dependencies, status, signal };
    if (channel.type === 'adapter') return readAdapter({ ...reading, channel });
    agentOf(dependencies, channel);
    if (channel.type === 'email')
      return (await import('../../../libs/channels/email/src/reader.ts')).readMailbox({ ...reading, channel });
    if (channel.type === 'signal')
      return (await import('../../../libs/channels/signal/src/reader.ts')).readSignal({ ...reading, channel });
    if (channel.type === 'kanban')
      return (await import('../../../libs/integrations/kanban/src/reader.ts')).readKanban({ ...reading, channel });
    status.ok();
    await once(signal, 'abort');
  }
}
