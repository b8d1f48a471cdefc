import type { TurnSpan } from '@waggle/protocol';
import { quote, WaggleError } from '../errors/waggle-error.ts';

/** Everything that a gateway needs to act on a turn that it has never seen. */
export interface TurnAddress {
  readonly agent: string;
  readonly conversation: string;
  readonly span: TurnSpan;
}

const TURN_ID = /^([^.]+)\.([0-9a-v]{16})\.([1-9]\d{0,9})\.([1-9]\d{0,9})\.([\w-]{1,40})$/;
const LAST_ORDINAL = 2 ** 32 - 1;

export function formatTurnId({ agent, conversation, span }: TurnAddress): string {
  return `${agent}.${conversation}.${span.first}.${span.last}.${span.claim}`;
}

/** What all the ids of one leased turn share. Its last ordinal moves on when it takes a later message. */
export function leaseOf(turnId: string): string {
  const claimAt = turnId.lastIndexOf('.');
  return turnId.slice(0, turnId.lastIndexOf('.', claimAt - 1)) + turnId.slice(claimAt);
}

export function leaseLost(): WaggleError {
  return new WaggleError(
    'lease_lost',
    'This turn is no longer yours: it has ended, or its lease ran out. Stop working on it.',
  );
}

/** A turn's id needs no signature, because a forged one could only affect the caller's own messages. */
export function parseTurnId(id: string, caller: string): TurnAddress {
  const [, agent, conversation = '', first, last, claim = ''] = TURN_ID.exec(id) ?? [];
  const span = { first: Number(first), last: Number(last), claim };
  if (agent === caller && span.first <= span.last && span.last <= LAST_ORDINAL) {
    return { agent, conversation, span };
  }
  throw new WaggleError('not_found', `${quote(id)} is not the id of one of your turns.`);
}
