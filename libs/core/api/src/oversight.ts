/** Backlogs, traces, holds, dead letters and channels, as the command line, REST and MCP show it. */

import { askRoleName, groundName, roleName, stageName } from '@waggle/model';
import {
  Backlog,
  ChannelHealth,
  type ChannelInfo,
  type DeadLetter,
  type HeldMessage,
  Profile,
  type Standing,
  TraceResponse,
  type TraceTreeResponse,
} from '@waggle/protocol';
import type { ApiTrust } from './messages.ts';
import { isoTime } from './time.ts';
import { type ApiWait, apiWait } from './waiting.ts';

export interface ApiStanding {
  handle: string;
  role: string;
  owner: string;
  /** Whether the agent has a stream or a watch open. */
  active: boolean;
  backlog: number;
  /** Null with no backlog, or if all of it is in conversations whose turn is parked. */
  backlogAgeMs: number | null;
  deadLetters: number;
}

export interface ApiTrace {
  id: string;
  conversationId: string;
  from: string;
  created: string;
  trust: ApiTrust | null;
  relayTo: string | null;
  /** The message that started the turn that sent this one. */
  causeId: string | null;
  /** One of `question`, `approval`, `answer`, `approved`, `rejected` and `comment`, or null. */
  askRole: string | null;
  recipients: {
    handle: string;
    stage: string;
    reason: string;
    attempts: number;
    redacted: string[];
    events: { stage: string; at: string; reason: string }[];
    /** The first 20 of the `waitCount` things that its turn is waiting for now. */
    waits: ApiWait[];
    waitCount: number;
  }[];
}

export interface ApiTreeNode extends ApiTrace {
  /** It is null for the request itself. */
  parentId: string | null;
}

/** A request and everything that it set off. */
export interface ApiTree {
  /** The request comes first, and every other message after its parent. */
  nodes: ApiTreeNode[];
  /** The tree has more messages than these. */
  truncated: boolean;
}

export interface ApiHeld {
  id: string;
  from: string;
  recipient: string;
  ground: string;
  reason: string;
  held: string;
}

export interface ApiDeadLetter {
  id: string;
  /** Null for a record that could not be decoded. */
  recipient: string | null;
  reason: string;
  attempts: number;
  died: string;
}

export interface ApiHealth {
  state: string;
  problem: string | null;
  last: string | null;
}

export interface ApiChannel {
  name: string;
  type: string;
  agents?: string[];
  trust?: string;
  strangers?: string;
  inbound: ApiHealth;
  outbound: ApiHealth;
  backlog: number;
  deadLetters: number;
}

/** Two seconds of one owner's messages. The waits are null if no turn began. */
export interface ApiTraffic {
  at: string;
  handledPerSecond: number;
  meanWaitMs: number | null;
  longestWaitMs: number | null;
}

export const TRAFFIC = { sliceMs: 2000, slices: 150 } as const;

export function apiStanding({
  profile = Profile.create(),
  active,
  backlog = Backlog.create(),
}: Standing): ApiStanding {
  return {
    handle: profile.handle,
    role: roleName(profile.role),
    owner: profile.owner,
    active,
    backlog: backlog.depth,
    backlogAgeMs: backlog.oldestMs > 0 ? Math.max(0, Date.now() - backlog.oldestMs) : null,
    deadLetters: backlog.deadLetters,
  };
}

export function apiTrace({
  id,
  conversationId,
  sender,
  createdMs,
  recipients,
  trust,
  relayTo,
  causeId,
  askRole,
}: TraceResponse): ApiTrace {
  return {
    id,
    conversationId,
    from: sender,
    created: isoTime(createdMs),
    trust: trust ?? null,
    relayTo: relayTo || null,
    causeId: causeId || null,
    askRole: askRole ? askRoleName(askRole) : null,
    recipients: recipients.map(
      ({ handle, stage, reason, attempts, events, redacted, waits, waitCount }) => ({
        handle,
        stage: stageName(stage),
        reason,
        attempts,
        redacted,
        events: events.map((event) => ({
          stage: stageName(event.stage),
          at: isoTime(event.atMs),
          reason: event.reason,
        })),
        waits: waits.map(apiWait),
        waitCount,
      }),
    ),
  };
}

/** Gathers the responses to one TraceTree call. */
export async function apiTree(responses: AsyncIterable<TraceTreeResponse>): Promise<ApiTree> {
  const tree: ApiTree = { nodes: [], truncated: false };
  for await (const { nodes, truncated } of responses) {
    for (const { parentId, trace = TraceResponse.create() } of nodes)
      tree.nodes.push({ ...apiTrace(trace), parentId: parentId || null });
    tree.truncated ||= truncated;
  }
  return tree;
}

export function apiHeld({ id, sender, recipient, ground, reason, heldMs }: HeldMessage): ApiHeld {
  return { id, from: sender, recipient, ground: groundName(ground), reason, held: isoTime(heldMs) };
}

export function apiDeadLetter({
  id,
  recipient,
  reason,
  attempts,
  deadMs,
}: DeadLetter): ApiDeadLetter {
  return { id, recipient: recipient || null, reason, attempts, died: isoTime(deadMs) };
}

export function apiChannel({
  name,
  type,
  grant,
  inbound,
  outbound,
  backlog,
  deadLetters,
}: ChannelInfo): ApiChannel {
  const health = (
    { state, problem, lastMs }: ChannelHealth = ChannelHealth.create(),
  ): ApiHealth => ({ state, problem: problem || null, last: lastMs ? isoTime(lastMs) : null });
  return {
    name,
    type,
    ...grant,
    inbound: health(inbound),
    outbound: health(outbound),
    backlog,
    deadLetters,
  };
}
