/** Who has a stream or a watch open on this gateway. */
export class Presence {
  private readonly listeners = new Map<string, number>();

  /** Returns the way to leave. */
  enter(principal: string): () => void {
    this.listeners.set(principal, (this.listeners.get(principal) ?? 0) + 1);
    return () => {
      const left = (this.listeners.get(principal) ?? 1) - 1;
      if (left > 0) this.listeners.set(principal, left);
      else this.listeners.delete(principal);
    };
  }

  async among(principals: string[]): Promise<Set<string>> {
    return new Set(principals.filter((principal) => this.listeners.has(principal)));
  }
}
