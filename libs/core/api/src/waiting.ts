/** Turns that wait, what they wait for, and the results of their steps. */

import { stepKindName } from '@waggle/model';
import type { ApprovalDecision, StepResult, Wait, WaitingTurn } from '@waggle/protocol';
import { type ApiMessage, apiMessage } from './messages.ts';
import { isoTime } from './time.ts';

/** Something that a turn is waiting for. */
export interface ApiWait {
  /** The step's name. A trace leaves it empty for another owner's agent. */
  name: string;
  /** One of `ask`, `approve`, `next_message` and `sleep`. */
  kind: string;
  since: string;
  deadline: string;
  /** For an ask or an approval, these are its message and who is to answer it. */
  messageId: string | null;
  to: string | null;
}

export interface ApiWaitingTurn {
  agent: string;
  /** This and `messageId` are null for another owner's agent. */
  conversationId: string | null;
  /** The message that started the turn. */
  messageId: string | null;
  /** No replica has the turn in memory. */
  parked: boolean;
  /** The first 20. */
  waits: ApiWait[];
}

export interface ApiApproval {
  approved: boolean;
  /** Who decided. It is null if nobody did in time. */
  by: string | null;
  note: string;
}

/** How a step ended. */
export interface ApiStepResult {
  name: string;
  /** It is `run`, or one of the kinds of wait. */
  kind: string;
  /** Counts from 1, in the order in which the turn's steps ended. */
  number: number;
  /** What a run stored. It is null for every other kind. */
  value: unknown;
  /** The answer to an ask, or the next message. */
  message: ApiMessage | null;
  decision: ApiApproval | null;
  /** Why a wait could not succeed. */
  error: { code: string; message: string } | null;
  /** Set with a next message. Ending the turn under this id handles that message too. */
  turnId: string | null;
}

export function apiWait({ name, kind, sinceMs, deadlineMs, messageId, to }: Wait): ApiWait {
  return {
    name,
    kind: stepKindName(kind),
    since: isoTime(sinceMs),
    deadline: isoTime(deadlineMs),
    messageId: messageId || null,
    to: to || null,
  };
}

export function apiWaitingTurn(turn: WaitingTurn): ApiWaitingTurn {
  return {
    agent: turn.agent,
    conversationId: turn.conversationId || null,
    messageId: turn.messageId || null,
    parked: turn.parked,
    waits: turn.waits.map(apiWait),
  };
}

export function apiApproval({ approved, by, note }: ApprovalDecision): ApiApproval {
  return { approved, by: by || null, note };
}

/** `value` is a run's whole value, which the caller has joined from its parts and parsed. */
export function apiStepResult(
  { name, kind, number, message, decision, failure, turnId }: StepResult,
  value: unknown,
  readerOwner: string,
): ApiStepResult {
  return {
    name,
    kind: stepKindName(kind),
    number,
    value,
    message: message ? apiMessage(message, readerOwner) : null,
    decision: decision ? apiApproval(decision) : null,
    error: failure ? { code: failure.code, message: failure.message } : null,
    turnId: turnId || null,
  };
}
