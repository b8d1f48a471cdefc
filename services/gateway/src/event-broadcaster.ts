import { type Bus, EVENTS_SUBJECT, subscribe } from '@waggle/bus';
import { Broadcast, encode } from '@waggle/protocol';
import { Listeners } from './listeners.ts';

type Listener = (broadcast: Broadcast) => void;

const CHANGES_MS = 20;
const MAX_CHANGES = 10_000;

/** Broadcasts events, such as an interrupt, to every gateway's listeners. No event is stored. */
export class EventBroadcaster {
  readonly byPrincipal = new Listeners<Listener>();
  readonly byConversation = new Listeners<Listener>();
  readonly stop: () => void;
  private readonly changed = new Set<string>();

  constructor(private readonly bus: Bus) {
    this.stop = subscribe(bus, EVENTS_SUBJECT, Broadcast, (broadcast) => {
      const sets = broadcast.principals.map((principal) => this.byPrincipal.of(principal));
      for (const conversation of [broadcast.conversation, ...broadcast.conversations])
        sets.push(this.byConversation.of(conversation));
      for (const listeners of sets) {
        for (const listener of listeners ?? []) listener(broadcast);
      }
    });
  }

  publish(broadcast: Partial<Broadcast>): void {
    this.bus.publish(EVENTS_SUBJECT, encode(Broadcast, { ...Broadcast.create(), ...broadcast }));
  }

  /**
   * Tells a conversation's watchers to read it again. Every turn does this twice, so the
   * conversations of a short while share one broadcast.
   */
  conversationChanged(conversation: string): void {
    if (this.changed.size === 0) setTimeout(() => this.publishChanges(), CHANGES_MS).unref();
    if (this.changed.add(conversation).size >= MAX_CHANGES) this.publishChanges();
  }

  private publishChanges(): void {
    if (this.changed.size > 0) this.publish({ conversations: [...this.changed] });
    this.changed.clear();
  }
}
