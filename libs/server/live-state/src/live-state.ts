/** Rates are per minute, and a minute is counted in slices. A charge is forgotten a minute after its slice ends. */
export const SLICE_MS = 3000;
export const SLICES = 20;
/** How long a charge's id is kept. By the time that the same id is charged again, its first charge no longer counts. */
export const REMEMBER_MS = 2 * SLICES * SLICE_MS;
export const GLOBAL_KEY = 'global';

export interface Charge {
  readonly key: string;
  readonly count: number;
  /** No minute ever admits more under this key. 0 is no limit. */
  readonly limit: number;
  readonly atMs: number;
  /** A charge with the id of one that was admitted whole is admitted again, for nothing. */
  readonly id?: string;
}

export interface Allowance {
  /** How many of the charge's count were admitted. */
  readonly admitted: number;
  /** If some were refused, how long until more are admitted. */
  readonly retryAfterMs: number;
  /** Set when it was the global limit that refused them. */
  readonly overGlobal?: boolean;
}

/** State that replicas share, and that may vanish without losing a message. */
export interface LiveState {
  /** Applies the charges in order, in one step. What they admit also counts against `global`, unless that is 0. */
  charge(charges: Charge[], global?: number): Promise<Allowance[]>;

  /** Replaces the list of who is connected to one replica. The list expires unless it is announced again. */
  announce(replica: string, principals: string[], ttlMs: number): Promise<void>;
  /** Who is connected to any replica. */
  present(): Promise<Set<string>>;

  /** Session state. An undefined value deletes it. */
  put(key: string, value: Uint8Array | undefined, ttlMs: number): Promise<void>;
  /** Adds bytes to the end of a value and restarts its time to live. A missing value stays missing. */
  append(key: string, bytes: Uint8Array, ttlMs: number): Promise<void>;
  get(key: string): Promise<Uint8Array | undefined>;

  /** Undefined if other replicas see this state right now. Otherwise the cause and the fix. */
  whyNotShared(): Promise<string | undefined>;
  close(): void;
}
