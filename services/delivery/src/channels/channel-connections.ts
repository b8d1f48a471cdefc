import type { Bus } from '@waggle/bus';
import {
  allChannels,
  type Channel,
  checkSecrets,
  HealthTracker,
  type Transport,
} from '@waggle/channels/contract';
import type { Config } from '@waggle/config';
import type { Directory } from '@waggle/directory';
import { type ChannelHealth, Role } from '@waggle/protocol';
import { Breaker } from './breaker.ts';

const DEFAULT_CONCURRENT_SENDS = 4;

/** Every channel's connection, by the id of its principal. */
export type ChannelConnections = ReadonlyMap<string, ChannelConnection>;

/**
 * One channel's transport in this replica, shared by all partitions. Each channel has its own limit
 * on sends in flight and its own circuit breaker, so that it delays no other.
 */
export class ChannelConnection {
  readonly tracker = new HealthTracker();
  readonly breaker: Breaker;
  private inFlight = 0;
  private readonly waiting = new Set<() => void>();
  private opened: Promise<Transport> | undefined;

  constructor(
    private readonly bus: Bus,
    config: Config,
    readonly channel: Channel,
  ) {
    this.breaker = new Breaker(config.delivery);
    this.tracker.ok();
  }

  /** Whether nothing is sent, because the channel's callers fetch their replies. */
  get isFetched(): boolean {
    return this.channel.definition.isFetched?.(this.channel) ?? false;
  }

  /**
   * Whether a send with an unknown outcome may be repeated, because the receiver can drop a repeat
   * by its id.
   */
  get resends(): boolean {
    return this.channel.resend ?? false;
  }

  get health(): ChannelHealth {
    return { ...this.tracker, state: this.breaker.isOpen ? 'paused' : this.tracker.state };
  }

  /**
   * Takes a slot for one send. If there is none, it returns false and calls `onFree` when a slot is
   * next released.
   */
  tryAcquire(failures: number, onFree: () => void): boolean {
    const hasSlot =
      this.breaker.allows(this.inFlight, failures, Date.now()) &&
      this.inFlight < (this.channel.definition.concurrentSends ?? DEFAULT_CONCURRENT_SENDS);
    if (hasSlot) this.inFlight++;
    else this.waiting.add(onFree);
    return hasSlot;
  }

  release(): void {
    this.inFlight--;
    const due = [...this.waiting];
    this.waiting.clear();
    for (const onFree of due) onFree();
  }

  stopWaiting(onFree: () => void): void {
    this.waiting.delete(onFree);
  }

  transport(): Promise<Transport> {
    this.opened ??= this.channel.definition.openTransport(this.channel, this.bus);
    return this.opened;
  }
}

/** Makes a connection for every channel, and keeps the map up to date as the directory changes. */
export function openChannelConnections(
  bus: Bus,
  config: Config,
  directory: Directory,
): ChannelConnections {
  checkSecrets(config);
  const connections = new Map<string, ChannelConnection>();
  const sync = (): void => {
    for (const id of connections.keys()) if (directory.isRemoved(id)) connections.delete(id);
    for (const channel of allChannels(config, directory)) {
      if (!connections.has(channel.principal.id))
        connections.set(channel.principal.id, new ChannelConnection(bus, config, channel));
    }
  };
  directory.on('change', ({ role }) => role === Role.ADAPTER && sync());
  sync();
  bus.metrics.gauge('waggle_channel_sending', "Whether a channel's last send went through.", () =>
    Array.from(connections.values(), ({ channel, tracker }) => [
      Number(tracker.state === 'ok'),
      { channel: channel.handle },
    ]),
  );
  return connections;
}
