import { type Bus, EVENTS_SUBJECT, subscribe } from '@waggle/bus';
import { Broadcast, encode } from '@waggle/protocol';
import { Listeners } from './listeners.ts';

type Listener = (broadcast: Broadcast) => void;

/** Broadcasts events, such as an interrupt, to every gateway's listeners. No event is stored. */
export class EventBroadcaster {
  readonly byPrincipal = new Listeners<Listener>();
  readonly byConversation = new Listeners<Listener>();
  readonly stop: () => void;

  constructor(private readonly bus: Bus) {
    this.stop = subscribe(bus, EVENTS_SUBJECT, Broadcast, (broadcast) => {
      const sets = broadcast.principals.map((principal) => this.byPrincipal.of(principal));
      for (const listeners of [...sets, this.byConversation.of(broadcast.conversation)]) {
        for (const listener of listeners ?? []) listener(broadcast);
      }
    });
  }

  publish(broadcast: Partial<Broadcast>): void {
    this.bus.publish(EVENTS_SUBJECT, encode(Broadcast, { ...Broadcast.create(), ...broadcast }));
  }
}
