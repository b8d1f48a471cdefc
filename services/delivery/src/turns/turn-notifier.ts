import { type Bus, noticesSubject } from '@waggle/bus';
import { encode, type Notice, Notices } from '@waggle/protocol';
import type { Inboxes } from '../inbox/inboxes.ts';

/** Notices are repeated, because one can be lost, or sent before a gateway was listening. */
const REPEAT_MS = 2000;
/**
 * How long notices of new messages are batched. Only inbox watchers need one for every arrival, and
 * they can wait a moment. The delay grows with the number of agents in the last batch.
 */
const ARRIVALS_MS = { min: 50, perAgent: 10, max: 500 };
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
          this.publish(this.arrived, true);
        }, this.arrivalsMs);
      }
      this.arrived.add(agent);
    } else {
      if (this.ready.size === 0) queueMicrotask(() => this.publish(this.ready, false));
      this.ready.add(agent);
    }
  }

  private publish(agents: Set<string>, arrived: boolean): void {
    const notices: Notice[] = [];
    for (const agent of agents) {
      const readiness = this.inboxes?.byAgent.get(agent)?.readiness();
      if (readiness && (arrived || readiness.turns > 0))
        notices.push({ agent, readiness, arrived });
    }
    agents.clear();
    while (notices.length > 0) {
      const data = encode(Notices, { notices: notices.splice(0, NOTICES_PER_MESSAGE) });
      this.bus.publish(noticesSubject(this.partition), data);
    }
  }
}
