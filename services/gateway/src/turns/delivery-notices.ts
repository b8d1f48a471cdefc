import { type Bus, noticesSubject, subscribe } from '@waggle/bus';
import { type Notice, Notices } from '@waggle/protocol';
import { Listeners } from '../listeners.ts';

type Listener = (partition: number, notice: Notice) => void;

/** Passes delivery's notices to this gateway's streams and watches. */
export class NoticeBoard {
  private readonly listeners = new Listeners<Listener>();
  readonly stop: () => void;

  constructor(bus: Bus) {
    this.stop = subscribe(bus, noticesSubject('*'), Notices, ({ notices }, subject) => {
      const partition = Number(subject.slice(subject.lastIndexOf('.') + 1));
      for (const notice of notices) this.post(partition, notice);
    });
  }

  /** Returns the way to stop. */
  listen(agent: string, listener: Listener): () => void {
    return this.listeners.add(agent, listener);
  }

  private post(partition: number, notice: Notice): void {
    const listeners = this.listeners.of(notice.agent);
    if (!listeners) return;
    for (const listener of listeners) listener(partition, notice);
    // Whoever hears first gets the turn, so an agent's replicas take that place in turn.
    const [first] = listeners;
    if (first && listeners.size > 1 && listeners.delete(first)) listeners.add(first);
  }
}
