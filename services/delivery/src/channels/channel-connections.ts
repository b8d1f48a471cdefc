import type { Bus } from '@waggle/bus';
import { allChannels, type Channel, checkSecrets, Status } from '@waggle/channels/contract';
import type { Config } from '@waggle/config';
import type { Directory } from '@waggle/directory';
import { type ChannelHealth, Role } from '@waggle/protocol';
import { Breaker } from './breaker.ts';
import { SendFailure, type Transport } from '../../../../libs/channels/contract/src/transport.ts';
import { toAdapter } from '../../../../libs/channels/adapter/src/transport.ts';
import { toWebhook } from '../../../../libs/channels/http/src/transport.ts';

/** Mail servers and signal-cli take few connections from one client. */
const SENDS_AT_ONCE: Partial<Record<Channel['type'], number>> = { adapter: 64, http: 16 };
const FEW_AT_ONCE = 4;

/** One channel's way out of this replica. Each has its own room and its own breaker, so it delays no other. */
export class Line {
  readonly status = new Status();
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
    this.status.ok();
  }

  /** An HTTP channel with no webhook sends nothing. Its callers fetch their replies. */
  get isFetched(): boolean {
    return this.channel.type === 'http' && !this.channel.webhook;
  }

  /** Whether its reader can drop a repeat by its id. */
  get resends(): boolean {
    return 'resend' in this.channel && this.channel.resend;
  }

  get health(): ChannelHealth {
    return { ...this.status, state: this.breaker.isOpen ? 'paused' : this.status.state };
  }

  /** Takes a place, or else joins the queue for the next. */
  enter(failures: number, onRoom: () => void): boolean {
    const hasRoom =
      this.breaker.allows(this.inFlight, failures, Date.now()) &&
      this.inFlight < (SENDS_AT_ONCE[this.channel.type] ?? FEW_AT_ONCE);
    if (hasRoom) this.inFlight++;
    else this.waiting.add(onRoom);
    return hasRoom;
  }

  leave(): void {
    this.inFlight--;
    const due = [...this.waiting];
    this.waiting.clear();
    for (const onRoom of due) onRoom();
  }

  forget(onRoom: () => void): void {
    this.waiting.delete(onRoom);
  }

  transport(): Promise<Transport> {
    this.opened ??= this.open();
    return this.opened;
  }

  /** Mail and Signal are loaded only by a replica that sends them. */
  private async open(): Promise<Transport> {
    const { channel } = this;
    if (channel.type === 'email') return (await import('../../../../libs/channels/email/src/transport.ts')).toSmtp(channel);
    if (channel.type === 'signal')
      return (await import('../../../../libs/channels/signal/src/transport.ts')).toSignal(channel);
    if (channel.type === 'kanban') throw new SendFailure('final', 'Kanban takes no messages.');
    return channel.type === 'http' ? toWebhook(channel) : toAdapter(this.bus, channel);
  }
}

/** Every channel's line, by its principal, kept up with the directory. */
export function openLines(
  bus: Bus,
  config: Config,
  directory: Directory,
): ReadonlyMap<string, Line> {
  checkSecrets(config);
  const lines = new Map<string, Line>();
  const follow = (): void => {
    for (const id of lines.keys()) if (directory.isRemoved(id)) lines.delete(id);
    for (const channel of allChannels(config, directory)) {
      if (!lines.has(channel.principal.id))
        lines.set(channel.principal.id, new Line(bus, config, channel));
    }
  };
  directory.on('change', ({ role }) => role === Role.ADAPTER && follow());
  follow();
  bus.metrics.gauge('waggle_channel_sending', "Whether a channel's last send went through.", () =>
    Array.from(lines.values(), ({ channel, status }) => [
      Number(status.state === 'ok'),
      { channel: channel.handle },
    ]),
  );
  return lines;
}
