/** What the agents whose turns wait are asked to do, and what they and their threads show of it. */

import { appendFileSync, existsSync, readFileSync } from 'node:fs';

/** A request's text is its name, such as `w3/7`: its thread, and its number there from 0. */
export const requestName = (thread: string, number: number): string => `${thread}/${number}`;

export interface Script {
  /** The turn ends with an acknowledgement, and has no final reply. */
  readonly isSilent: boolean;
  /** The turn asks its sender for a detail, and takes the next message. */
  readonly needsDetail: boolean;
  /** The names of the questions that it asks side by side. */
  readonly questions: string[];
  readonly decision: 'approve' | 'reject' | 'ignore';
}

/** What a request's turn does follows from its name, so that every party knows it. */
export function scriptOf(request: string): Script {
  const number = Number(request.split('/')[1]);
  return {
    isSilent: number % 3 === 1,
    needsDetail: number % 3 === 2,
    questions: Array.from({ length: 1 + (number % 4) }, (_, i) => `${request}/${i}`),
    decision: number % 5 === 3 ? 'ignore' : number % 5 === 2 ? 'reject' : 'approve',
  };
}

/** A final reply's body, as JSON. */
export interface FinalReply {
  readonly request: string;
  /** The session's count of turns, with this one. */
  readonly turns: number;
  /** By step, what the handler was given. */
  readonly values: Record<string, string>;
}

/** `turn` is the name of a request or of a question. */
export type Observation = { readonly turn: string; readonly atMs: number } & (
  | { readonly type: 'received'; readonly messageId: string }
  /** A step's work was run. `atMs` is when the handler called the step. */
  | { readonly type: 'ran'; readonly step: string; readonly key: string }
  | { readonly type: 'given'; readonly step: string; readonly value: string }
);

export interface WaitingThread {
  readonly thread: string;
  /** Requests 0 up to this were acknowledged. */
  readonly requested: number;
  /** In the order stored. */
  readonly replies: FinalReply[];
  /** The text of every other message that its turns sent, as stored. */
  readonly sends: string[];
}

export interface WaitingHistory {
  readonly threads: WaitingThread[];
  readonly observations: Observation[];
  /** Describes each wait that was still open at the end. */
  readonly openWaits: string[];
}

/** A clock that every process on the machine shares, and that is never set back. */
export const nowMs = (): number => Number(process.hrtime.bigint() / 1000n) / 1000;

/** Writes at once, so that a kill just afterwards loses nothing. Several processes may share a file. */
export function observe(file: string, observation: Observation): void {
  appendFileSync(file, `${JSON.stringify(observation)}\n`);
}

export function readObservations(file: string): Observation[] {
  const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
  return lines.slice(0, -1).map((line) => JSON.parse(line));
}
