import type { OldClients } from './old-clients.ts';

/** One piece of unfinished work that an old release has stored. */
export interface OpenWork {
  /** Checks that it is there as it was left. */
  check(bus: OldClients): Promise<void>;
  /** Takes it to its end, and checks the result. */
  finish(bus: OldClients): Promise<void>;
  /** A connected client holds it, so it can be finished only on the bus where it began. */
  heldByClient?: boolean;
}

/**
 * Leaves one kind of work open. `me` is a new agent of the operator's, for this piece alone. The
 * operator also has `peer`, and another owner, `olga`, has `scout`.
 */
export type OpenWorkKind = (old: OldClients, me: string) => Promise<OpenWork>;

/** Long enough that no lease or deadline passes during the test. */
export const HOUR_MS = 3_600_000;

/** Keeps a handler waiting, from before the upgrade until its work is to be finished. */
export class Gate {
  open!: () => void;
  readonly opened = new Promise<void>((resolve) => {
    this.open = resolve;
  });
}
