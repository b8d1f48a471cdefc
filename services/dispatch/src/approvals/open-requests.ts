/**
 * Keeps the requests of approvals that are open in a channel's conversation. This does no I/O.
 *
 * The turn that waits is usually in another partition. So its approval has a conversation of its own
 * there, as any approval has, and only commands in the inbound logs cross between the two:
 *
 *   approval's conversation            channel's conversation
 *   the approval           ──────────► its request, which the channel sends
 *   a decision             ◄────────── the person's reply (match-reply.ts)
 *   the wait fails         ◄────────── the request is refused, or cannot be sent
 *   the wait ends otherwise ─────────► the request is withdrawn
 */

import { approvalReport, isDecision, type Notice, WaggleError } from '@waggle/model';
import {
  type ApprovalReport,
  AskRole,
  type Conversation,
  type Entry,
  OpenRequest,
  type Post,
  Stage,
} from '@waggle/protocol';
import type { DecisionDraft, DecisionInput } from '../decisions/decision.ts';
import type { Judgement } from '../pipeline/judge.ts';

const MAX_OPEN_REQUESTS = 20;

/** The requests whose deadlines have not passed, which holds even if a withdrawal was lost. */
export function openRequests({ requests }: Conversation, atMs: number): OpenRequest[] {
  return requests.filter(({ approval }) => atMs < (approval?.deadlineMs ?? 0));
}

export function refusalOfRequest(
  conversation: Conversation,
  { channelApproval, askRole }: Post,
  atMs: number,
): WaggleError | undefined {
  if (!channelApproval || askRole) return undefined;
  if (openRequests(conversation, atMs).length < MAX_OPEN_REQUESTS) return undefined;
  return new WaggleError(
    'over_limit',
    `${MAX_OPEN_REQUESTS} approvals are already open in that conversation. Ask for fewer at once.`,
  );
}

/**
 * Accepts a channel's approval, or its decision, and returns undefined for any other message. Neither
 * has text of anyone's own: the request and the reply go through the pipeline in their place.
 */
export function acceptStandIn(
  { channelApproval, askRole }: Post,
  principals: string[],
): Judgement | undefined {
  if (!channelApproval || !askRole) return undefined;
  return {
    recipients: principals.map((principal) => ({ principal, verdict: Stage.QUEUED, ground: 0 })),
    outsider: isDecision(askRole) ? channelApproval.identity : '',
    confinedTo: '',
  };
}

/** Passes an accepted approval's request on, and a refused request's reason back. */
export function commandsFor(
  { channelApproval, askRole, request }: Post,
  refusal: WaggleError | undefined,
): Notice[] | undefined {
  if (!channelApproval) return undefined;
  if (refusal)
    return askRole
      ? undefined
      : [approvalReport(channelApproval.approvalId, Stage.REJECTED, refusal.message)];
  if (askRole !== AskRole.APPROVAL || !request?.message) return undefined;
  const conversation = request.message.conversationId;
  return [{ conversation, action: { $case: 'post', value: request } }];
}

/** Applies what delivery reports of an approval or of a request. A repeat changes nothing. */
export function decideReport(
  { id, stage, reason }: ApprovalReport,
  { conversation: place, atMs }: { conversation: string; atMs: number },
  { conversation: { question, requests }, holds }: DecisionInput,
): DecisionDraft {
  if (question?.id === id) {
    const content = { $case: 'approvalFailed', value: { stage, reason } } as const;
    return { entries: question.isDecided ? [] : [{ content }] };
  }
  const request = requests.find(({ approval }) => approval?.requestId === id);
  if (!request) return { entries: [] };
  if (stage === Stage.IN_PROGRESS || stage === Stage.QUEUED) {
    const sentMs = stage === Stage.QUEUED ? 0 : request.sentMs || atMs;
    return { entries: sentMs === request.sentMs ? [] : [requestChange({ ...request, sentMs })] };
  }
  const hold = holds.in(place).find(({ ordinal }) => ordinal === request.ordinal);
  const entries = [requestChange(request, Stage.EXPIRED, reason)];
  if (hold)
    entries.push({ content: { $case: 'ruled', value: { hold, stage: Stage.EXPIRED, reason } } });
  return { entries };
}

export function requestChange(
  request: OpenRequest,
  stage: Stage = Stage.UNSPECIFIED,
  reason = '',
): Partial<Entry> {
  return { content: { $case: 'requestChanged', value: { request, stage, reason } } };
}

/** Applies an entry to the conversation's open requests. A request is replaced, and never changed in place. */
export function updateRequests(conversation: Conversation, entry: Entry): void {
  const { content, ordinal, atMs } = entry;
  if (content?.$case === 'posted') {
    const { routing } = content.value;
    if (!routing?.channelApproval || routing.askRole || routing.refusal) return;
    const request = OpenRequest.create({
      approval: routing.channelApproval,
      asker: routing.sender,
      channel: routing.recipients[0]?.principal,
      ordinal,
    });
    const lapsed = conversation.requests.filter(
      ({ approval }) => (approval?.deadlineMs ?? 0) <= atMs,
    );
    for (const old of lapsed) removeUndecided(conversation, old);
    conversation.requests.push(request);
  } else if (content?.$case === 'requestChanged' && content.value.request) {
    const { request, stage } = content.value;
    if (stage === Stage.EXPIRED) removeUndecided(conversation, request);
    else
      conversation.requests = conversation.requests.flatMap((one) =>
        one.ordinal !== request.ordinal ? one : stage ? [] : request,
      );
  }
}

/** The person is not told of this end, and so may still mean that request by a bare word. */
function removeUndecided(conversation: Conversation, ended: OpenRequest): void {
  conversation.requests = conversation.requests.flatMap((one) => {
    if (one.ordinal === ended.ordinal) return [];
    const isConfusable = ended.sentMs > 0 && one.approval?.identity === ended.approval?.identity;
    return isConfusable ? { ...one, needsReference: true } : one;
  });
}
