import { type Addressee, Ground, type Routing, Stage, type Trust } from '@waggle/protocol';
import { handleOf } from '../ids/handle.ts';
import { type ErrorCode, WaggleError } from './waggle-error.ts';

/** The trust of a harmless message between an owner and its own agents. */
export const FULL_TRUST: Trust = { score: 1, channel: 1, contact: 1, risk: 0, reasons: [] };

function riskText({ risk, reasons }: Trust): string {
  return `injection risk is ${risk} (${reasons.join(', ')})`;
}

/**
 * Puts a reason for a refusal or a hold into words. It is stored as a number, a `Ground`, so that a
 * verdict for each of a thousand recipients stays small.
 */
function explain(ground: Ground, from: string, to: string, trust: Trust): string {
  const reasons: Record<Ground, string> = {
    [Ground.UNSPECIFIED]: trust.risk > 0 ? `Its ${riskText(trust)}, which does not hold it.` : '',
    [Ground.BLOCKED]: `${to} has blocked ${from}.`,
    [Ground.OWNER_ONLY]: `${to} can be reached in this way by its owner only.`,
    [Ground.CONTACT_REQUIRED]: `${to} has not approved ${from}. Ask with \`waggle contact request ${to}\`, or reachOut.`,
    [Ground.DEACTIVATED]: `${to} is deactivated. Its owner can reactivate it.`,
    [Ground.STRANGER]: `${from} is not a contact of ${to}.`,
    [Ground.RISK]: `It comes from outside, and its ${riskText(trust)}.`,
    [Ground.LOOP]: 'The conversation is paused: agents kept answering each other with no person.',
    [Ground.BEHIND]: `It waits behind an earlier held message from ${from}.`,
  };
  return reasons[ground];
}

/** Who wrote a message: a handle, or the identity of a person on a channel. */
export function authorOf({ sender, outsider }: Pick<Routing, 'sender' | 'outsider'>): string {
  return outsider || handleOf(sender);
}

export function verdictReason(routing: Routing, { principal, ground }: Addressee): string {
  if (ground === Ground.LOOP && routing.cause?.id && routing.cause.depth > 0)
    return `The loop guard has paused it: agents kept writing to each other with no person, all because of ${routing.cause.root}.`;
  const { refusal, trust = FULL_TRUST } = routing;
  return refusal || explain(ground, authorOf(routing), handleOf(principal), trust);
}

export function refusalFor(ground: Ground, sender: string, recipient: string): WaggleError {
  const code: ErrorCode = ground === Ground.CONTACT_REQUIRED ? 'contact_required' : 'forbidden';
  return new WaggleError(code, explain(ground, handleOf(sender), handleOf(recipient), FULL_TRUST));
}

export function isHeld({ verdict }: Addressee): boolean {
  return verdict === Stage.HELD;
}
