/** What the services and the channels agree on about approvals: their wording, and reports of them. */

import { AskRole, type Stage } from '@waggle/protocol';
import { conversationOf } from '../ids/ids.ts';
import { LIMITS } from '../limits.ts';
import type { Notice } from './notice.ts';

const REFERENCE_LENGTH = 4;
const DECISION = /^(approve|reject)(?:\s+(#[0-9a-z]{4}))?$/i;
const LAST_LINE = /This is request (#[0-9a-v]{4})\.\s*$/;

export function isDecision(role: AskRole): boolean {
  return role === AskRole.APPROVED || role === AskRole.REJECTED;
}

/** How a trace and a saga say that an approval was decided. */
export function decisionText({ approved, by }: { approved: boolean; by: string }): string {
  return `${approved ? 'Approved' : 'Rejected'} by ${by}.`;
}

/** Tells someone with a key how to decide the approval with this id. */
export function howToDecide(id: string): string {
  return `A reply does not decide an approval. Run \`waggle approve ${id}\` or \`waggle reject ${id}\`, or use its buttons in the console.`;
}

/** A name for an approval that is short enough to type, for a channel that has no replies. */
export function referenceOf(approvalId: string): string {
  return `#${approvalId.slice(-REFERENCE_LENGTH)}`;
}

/** The line that ends an approval's request on a channel. */
export function howToDecideOnChannel(approvalId: string): string {
  return `To decide, reply with exactly "approve" or "reject". This is request ${referenceOf(approvalId)}.`;
}

/** Finds the reference in a quotation of a text that `howToDecideOnChannel` ends. */
export function referenceIn(quoted: string): string | undefined {
  return LAST_LINE.exec(quoted)?.[1];
}

/** Makes the command that tells dispatch what has become of a channel's approval, or of its request. */
export function approvalReport(id: string, stage: Stage, reason = ''): Notice {
  const value = { id, stage, reason: reason.slice(0, LIMITS.reasonLength) };
  return { conversation: conversationOf(id), action: { $case: 'approvalReport', value } };
}

/** Reads a text that is only "approve" or "reject", with or without a reference after it. */
export function readDecision(text: string): { role: AskRole; reference: string } | undefined {
  const [, word, reference = ''] = DECISION.exec(text.trim()) ?? [];
  if (!word) return undefined;
  const role = word.toLowerCase() === 'approve' ? AskRole.APPROVED : AskRole.REJECTED;
  return { role, reference: reference.toLowerCase() };
}
