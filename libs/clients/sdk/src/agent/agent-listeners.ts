import type { AgentEvents } from './options.ts';

type Listener = (value: never) => unknown;

/** Unlike an EventEmitter, it waits for its listeners, and what they throw is the emitter's to handle. */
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

  /** Never throws. */
  readonly report = (error: unknown): void => {
    if (!this.has('error')) console.error('waggle:', error);
    this.emit('error', error).catch((failure: unknown) => console.error('waggle:', failure));
  };
}
