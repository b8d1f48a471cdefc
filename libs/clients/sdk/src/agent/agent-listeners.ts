import type { AgentEvents } from './options.ts';

type Listener = (value: never) => unknown;

/**
 * An agent's listeners, by event. Unlike an EventEmitter, `emit` awaits each listener, and rejects
 * with what it throws.
 */
export class AgentListeners {
  private readonly byEvent = new Map<keyof AgentEvents, Set<Listener>>();

  add(event: keyof AgentEvents, listener: Listener): void {
    this.byEvent.set(event, (this.byEvent.get(event) ?? new Set<Listener>()).add(listener));
  }

  remove(event: keyof AgentEvents, listener: Listener): void {
    this.byEvent.get(event)?.delete(listener);
  }

  has(event: keyof AgentEvents): boolean {
    return !!this.byEvent.get(event)?.size;
  }

  async emit<E extends keyof AgentEvents>(
    event: E,
    value: Parameters<AgentEvents[E]>[0],
  ): Promise<void> {
    for (const listener of [...(this.byEvent.get(event) ?? [])]) await listener(value as never);
  }

  /** Passes an error to the `error` listeners, or logs it if there are none. It never throws. */
  readonly report = (error: unknown): void => {
    if (!this.has('error')) console.error('waggle:', error);
    this.emit('error', error).catch((failure: unknown) => console.error('waggle:', failure));
  };
}
