/** Profiles, contacts and requests as the SDK, REST and the command line show them. */

import { quote, statusName, WaggleError } from '@waggle/model';
import {
  AccessRequest,
  type Contact,
  Policy,
  type PollRegistrationResponse,
  Profile,
  type ReachOutResponse,
  RequestStatus,
  Role,
} from '@waggle/protocol';

export const POLICY_NAMES = ['open', 'approval-required', 'owner-only'] as const;
export type PolicyName = (typeof POLICY_NAMES)[number];
const POLICIES = [Policy.OPEN, Policy.APPROVAL_REQUIRED, Policy.OWNER_ONLY];

export type ApiRequestStatus = 'pending' | 'approved' | 'rejected' | 'expired';

export interface ApiProfile {
  id: string;
  type: 'human' | 'ai_agent';
  ownerId: string;
  displayName: string;
  description: string;
  discoverable: boolean;
  inboundPolicy: PolicyName;
  groupJoinPolicy: PolicyName;
  active: boolean;
}

export interface ApiContact {
  /** A handle, or an identity such as `email:ann@example.com`. */
  id: string;
  displayName: string;
  blocked: boolean;
  identities: string[];
  since: string;
}

export interface ApiRequest {
  id: string;
  type: 'contact' | 'registration';
  status: ApiRequestStatus;
  requesterId: string | null;
  requesterName: string;
  targetId: string;
  message: string;
  developerInfo: string;
  createdAt: string;
  expiresAt: string;
}

export interface ApiRegistration {
  status: ApiRequestStatus;
  agentId?: string | undefined;
  apiKey?: string | undefined;
  apiKeyDelivered?: boolean | undefined;
}

export type ApiReach =
  | { status: 'opened'; conversationId: string }
  | { status: 'messaged'; conversationId: string; messageId: string }
  | { status: 'requested'; requestId: string }
  | { status: 'unavailable'; reason: string };

/** Undefined means no change. */
function parsePolicy(text: string | undefined): Policy {
  if (text === undefined) return Policy.UNSPECIFIED;
  const policy = POLICIES[POLICY_NAMES.indexOf(text as PolicyName)];
  if (policy) return policy;
  const choices = POLICY_NAMES.join(', ');
  throw new WaggleError('invalid_input', `${quote(text)} is not a policy. Use one of: ${choices}.`);
}

function policyName(policy: Policy): PolicyName {
  return POLICY_NAMES[POLICIES.indexOf(policy as never)] ?? 'approval-required';
}

export function apiProfile(profile: Profile = Profile.create()): ApiProfile {
  return {
    id: profile.handle,
    type: profile.role === Role.OWNER ? 'human' : 'ai_agent',
    ownerId: profile.owner,
    displayName: profile.displayName,
    description: profile.description,
    discoverable: profile.discoverable,
    inboundPolicy: policyName(profile.inboundPolicy),
    groupJoinPolicy: policyName(profile.groupJoinPolicy),
    active: !profile.deactivated,
  };
}

export function apiContact({ sinceMs, ...contact }: Contact): ApiContact {
  return { ...contact, since: new Date(sinceMs).toISOString() };
}

export function apiRequest(request: AccessRequest = AccessRequest.create()): ApiRequest {
  return {
    id: request.id,
    type: request.registration ? 'registration' : 'contact',
    status: statusName(request.status) as ApiRequestStatus,
    requesterId: request.requester || null,
    requesterName: request.requesterName,
    targetId: request.target,
    message: request.note,
    developerInfo: request.developerInfo,
    createdAt: new Date(request.createdMs).toISOString(),
    expiresAt: new Date(request.expiresMs).toISOString(),
  };
}

export function apiRegistration(polled: PollRegistrationResponse): ApiRegistration {
  return {
    status: statusName(polled.status) as ApiRequestStatus,
    ...(polled.handle && { agentId: polled.handle }),
    ...(polled.key && { apiKey: polled.key }),
    ...(polled.keyDelivered && { apiKeyDelivered: true }),
  };
}

export function apiReach({ outcome, messageId }: ReachOutResponse): ApiReach {
  if (outcome?.$case === 'conversationId') {
    const conversationId = outcome.value;
    return messageId
      ? { status: 'messaged', conversationId, messageId }
      : { status: 'opened', conversationId };
  }
  if (outcome?.$case !== 'request') return { status: 'unavailable', reason: outcome?.value ?? '' };
  const { id, status, target } = outcome.value;
  return status === RequestStatus.REJECTED
    ? { status: 'unavailable', reason: `The owner of ${target} rejected the request.` }
    : { status: 'requested', requestId: id };
}

export interface ProfileChange {
  displayName?: string | undefined;
  description?: string | undefined;
  discoverable?: boolean | undefined;
  inboundPolicy?: PolicyName | undefined;
  groupJoinPolicy?: PolicyName | undefined;
  active?: boolean | undefined;
}

/** The fields of an UpdateProfileRequest. */
export function profileUpdate(change: ProfileChange): { profile: Profile; fields: string[] } {
  const given = {
    display_name: change.displayName,
    description: change.description,
    discoverable: change.discoverable,
    inbound_policy: change.inboundPolicy,
    group_join_policy: change.groupJoinPolicy,
    deactivated: change.active,
  };
  return {
    fields: Object.entries(given).flatMap(([field, value]) => (value === undefined ? [] : field)),
    profile: Profile.create({
      ...change,
      inboundPolicy: parsePolicy(change.inboundPolicy),
      groupJoinPolicy: parsePolicy(change.groupJoinPolicy),
      deactivated: change.active === false,
    }),
  };
}
