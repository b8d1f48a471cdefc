/** What the clients saw. Times are from one clock, as they all run in one process. */
export interface History {
  /** In the order that each was first sent. */
  readonly sends: SendRecord[];
  readonly turns: TurnRecord[];
  /** The numbers in each thread, as read back at the end. */
  readonly stored: Map<string, number[]>;
}

export interface SendRecord {
  readonly thread: string;
  /** Counts up within the thread. */
  readonly number: number;
  acknowledged: boolean;
}

/** Each thread has one recipient. */
export interface TurnRecord {
  readonly thread: string;
  readonly numbers: number[];
  readonly startMs: number;
  /** When the handler finished, or its lease ran out if that was sooner. */
  endMs: number;
  /** When the bus confirmed the acknowledgement, if it did. */
  confirmedMs?: number;
}

/** A conversation with the agent that replies. */
export interface Exchange {
  readonly thread: string;
  /** Questions 0 up to this were sent, and were acknowledged unless they are among the refused. */
  readonly asked: number;
  readonly refused?: number[] | undefined;
  /** The questions that each final reply answers, in the order stored. */
  readonly replies: number[][];
  /** Describes each turn that was not given the history that the thread shows. */
  readonly wrongHistories?: string[];
}
