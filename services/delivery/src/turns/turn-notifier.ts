import { soon } from '@waggle/async';
import { type Bus, localNoticesSubject, noticesSubject } from '@waggle/bus';
import { encode, type Notice, Notices } from '@waggle/protocol';
import type { Inboxes } from '../inbox/inboxes.ts';

/** Notices are repeated, because one can be lost, or sent before a gateway was listening. */
const REPEAT_MS = 2000;
/**
 * How long notices of new messages are batched. Only inbox watchers need one for every arrival, and
 * they can wait a moment. The delay grows with the number of agents in the last batch.
 */
const ARRIVALS_MS = { min: 50, perAgent: 10, max: 500 };
const UNCLAIMED_MS = 20;
const NOTICES_PER_MESSAGE = 5000;

/**
 * Tells every gateway which agents have turns ready. The gateways then claim them through
 * turn-exchange.ts, so delivery keeps no record of who is connected where, and has none to recover.
 */
export class TurnNotifier {
  private inboxes: Inboxes | undefined;
  private timer: NodeJS.Timeout | undefined;
  private arrivalTimer: NodeJS.Timeout | undefined;
  private arrivalsMs = ARRIVALS_MS.min;
  private readonly ready = new Set<string>();
  private readonly unclaimed = new Set<string>();
  private unclaimedTimer: NodeJS.Timeout | undefined;
  private readonly arrived = new Set<string>();

  constructor(
    private readonly bus: Bus,
    private readonly partition: number,
  ) {}

  /** Starts publishing. Nothing is published before this call, so a replay sends no notices. */
  start(inboxes: Inboxes): void {
    this.inboxes = inboxes;
    const repeat = (): void => {
      for (const agent of inboxes.byAgent.keys()) this.notify(agent, false);
    };
    this.timer = setInterval(repeat, REPEAT_MS);
    repeat();
  }

  stop(): void {
    clearInterval(this.timer);
    clearTimeout(this.arrivalTimer);
    clearTimeout(this.unclaimedTimer);
    this.inboxes = undefined;
  }

  /** Queues a notice that the agent has a new message (`arrived`), or else a turn to claim. */
  notify(agent: string, arrived: boolean): void {
    if (!this.inboxes) return;
    if (arrived) {
      if (this.arrived.size === 0) {
        this.arrivalTimer = setTimeout(() => {
          this.arrivalsMs = Math.min(
            ARRIVALS_MS.max,
            ARRIVALS_MS.min + ARRIVALS_MS.perAgent * (this.arrived.size - 1),
          );
          this.publish(this.takeNotices(this.arrived, true));
        }, this.arrivalsMs);
      }
      this.arrived.add(agent);
    } else {
      if (this.ready.size === 0) soon(() => this.announceReady());
      this.ready.add(agent);
    }
  }

  /**
   * A gateway in this process hears first, and usually claims the turns. The others are told a
   * moment later of any that are left.
   */
  private announceReady(): void {
    const { bus, partition, ready, unclaimed } = this;
    const notices = this.takeNotices(ready, false);
    if (notices.length === 0) return;
    if (!bus.publishLocally(localNoticesSubject(partition), encode(Notices, { notices }))) {
      this.publish(notices);
      return;
    }
    if (unclaimed.size === 0)
      this.unclaimedTimer = setTimeout(
        () => this.publish(this.takeNotices(unclaimed, false)),
        UNCLAIMED_MS,
      );
    for (const { agent } of notices) unclaimed.add(agent);
  }

  private takeNotices(agents: Set<string>, arrived: boolean): Notice[] {
    const notices: Notice[] = [];
    for (const agent of agents) {
      const readiness = this.inboxes?.byAgent.get(agent)?.readiness();
      if (readiness && (arrived || readiness.turns > 0))
        notices.push({ agent, readiness, arrived });
    }
    agents.clear();
    return notices;
  }

  private publish(notices: Notice[]): void {
    while (notices.length > 0) {
      const data = encode(Notices, { notices: notices.splice(0, NOTICES_PER_MESSAGE) });
      this.bus.publish(noticesSubject(this.partition), data);
    }
  }
}
