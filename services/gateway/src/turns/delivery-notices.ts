import { type Bus, localNoticesSubject, noticesSubject, subscribe } from '@waggle/bus';
import { type Notice, Notices } from '@waggle/protocol';
import { Listeners } from '../listeners.ts';

type Listener = (partition: number, notice: Notice) => void;

/**
 * Passes delivery's notices, which say that an agent has work, to this gateway's streams and
 * watches.
 */
export class DeliveryNotices {
  private readonly listeners = new Listeners<Listener>();
  readonly stop: () => void;

  constructor(bus: Bus) {
    const hear = (partition: number, { notices }: Notices): true => {
      for (const notice of notices) this.notify(partition, notice);
      return true;
    };
    const stops = Array.from({ length: bus.partitions }, (_, partition) =>
      bus.listenLocally(localNoticesSubject(partition), ({ data }) =>
        hear(partition, Notices.decode(data)),
      ),
    );
    stops.push(
      subscribe(bus, noticesSubject('*'), Notices, (notices, subject) =>
        hear(Number(subject.slice(subject.lastIndexOf('.') + 1)), notices),
      ),
    );
    this.stop = () => {
      for (const stop of stops) stop();
    };
  }

  /** Returns a function that removes the listener. */
  listen(agent: string, listener: Listener): () => void {
    return this.listeners.add(agent, listener);
  }

  private notify(partition: number, notice: Notice): void {
    const listeners = this.listeners.of(notice.agent);
    if (!listeners) return;
    for (const listener of listeners) listener(partition, notice);
    // The first listener to hear gets the turn, so the order rotates to spread turns over an
    // agent's replicas.
    const [first] = listeners;
    if (first && listeners.size > 1 && listeners.delete(first)) listeners.add(first);
  }
}
