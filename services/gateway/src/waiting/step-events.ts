import { type Bus, LOCAL_STEP_EVENTS_SUBJECT, STEP_EVENTS_SUBJECT, subscribe } from '@waggle/bus';
import { type StepEvent, StepNotices } from '@waggle/protocol';
import { Listeners } from '../listeners.ts';

/** Returns whether the event was the one that it waited for. */
type Listener = (event: StepEvent) => boolean;

/** Passes the ends of waits, as delivery reports them, to this gateway's streams and calls. Any can be missed. */
export class StepEvents {
  private readonly listeners = new Listeners<Listener>();
  readonly stop: () => void;

  constructor(bus: Bus) {
    const stops = [
      bus.listenLocally(LOCAL_STEP_EVENTS_SUBJECT, ({ data }) =>
        this.hear(StepNotices.decode(data)),
      ),
      subscribe(bus, STEP_EVENTS_SUBJECT, StepNotices, (notices) => this.hear(notices)),
    ];
    this.stop = () => {
      for (const stop of stops) stop();
    };
  }

  /** Returns a function that removes the listener. */
  listen(agent: string, listener: Listener): () => void {
    return this.listeners.add(agent, listener);
  }

  private hear({ notices }: StepNotices): boolean {
    let isTaken = false;
    for (const { agent, event } of notices)
      for (const listener of this.listeners.of(agent) ?? [])
        if (event && listener(event)) isTaken = true;
    return isTaken;
  }
}
