/** Sets of listeners by key. A key is deleted with its last listener. */
export class Listeners<T> {
  private readonly byKey = new Map<string, Set<T>>();

  /** Returns a function that removes the listener. */
  add(key: string, listener: T): () => void {
    const listeners = this.byKey.get(key) ?? new Set();
    this.byKey.set(key, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.byKey.delete(key);
    };
  }

  of(key: string): Set<T> | undefined {
    return this.byKey.get(key);
  }

  get isEmpty(): boolean {
    return this.byKey.size === 0;
  }
}
