/**
 * Turns an orchestrator's event, which arrives in a JSON envelope, into a message from an agent to
 * itself.
 */
import { BUCKETS, Bucket } from '@waggle/bus';
import { channelOf, type IncomingMessage, shortHash } from '@waggle/channels/contract';
import {
  contentOf,
  type Orchestrator,
  orchestratorIdentity,
  parseEnvelope,
  threadOf,
} from '@waggle/channels/orchestrator';
import { namedConversationId, parseHandle, partitionOf, WaggleError } from '@waggle/model';
import {
  EmitRequest,
  type EmitResponse,
  type Principal,
  type ReceiveRequest,
  Role,
  ThreadClaim,
} from '@waggle/protocol';
import type { Dependencies } from './dependencies.ts';
import { agentOf, prepare, submit } from './submit.ts';

/** `fallbackKey` is for an envelope with no id of its own. */
export async function messageFromEnvelope(
  dependencies: Dependencies,
  caller: Principal,
  request: EmitRequest,
  fallbackKey: string,
): Promise<IncomingMessage> {
  const { config, directory } = dependencies;
  const { orchestrator, id, to, subject, body } = parseEnvelope(request.envelopeJson);
  const asked = request.to || to ? parseHandle(request.to || to || '') : undefined;
  if (asked && !directory.byHandle(asked)) await directory.refresh();
  const channel = channelOf(config, caller);
  const agent = channel
    ? agentOf(dependencies, channel, asked)
    : directory.byHandle(asked ?? caller.handle);
  if (
    !agent ||
    (!channel && (agent.role === Role.ADAPTER || !directory.isOrOwns(caller.id, agent.id)))
  ) {
    throw new WaggleError(
      'forbidden',
      `${caller.handle} may send events only to itself${caller.role === Role.OWNER ? ' and its agents' : ''}.`,
    );
  }
  const content = contentOf(orchestrator);
  return {
    ...content,
    subject: subject ?? content.subject,
    body: body ?? content.body,
    // The envelope is kept as it was written, so that unknown fields and large numbers survive.
    context: request.envelopeJson,
    key: `envelope ${caller.id} ${orchestrator.name} ${request.idempotencyKey || (id ?? fallbackKey)}`,
    thread: await claimThread(dependencies, agent, orchestrator),
    agent,
    via: agent,
    identities: [channel ? `${channel.handle}:adapter` : orchestratorIdentity(caller.handle)],
    own: true,
    trust: channel?.trust ?? 'high',
    strangers: 'allow',
  };
}

export async function submitEnvelope(
  dependencies: Dependencies,
  { caller: id, request = EmitRequest.create(), requestId }: ReceiveRequest,
): Promise<EmitResponse> {
  const { directory } = dependencies;
  if (!directory.byId(id)) await directory.refresh();
  const caller = directory.byId(id);
  if (!caller) throw new WaggleError('unauthenticated', 'The key has been revoked.');
  const post = await prepare(
    dependencies,
    await messageFromEnvelope(dependencies, caller, request, requestId),
  );
  const verdict = await submit(dependencies, post);
  if (verdict?.refusal) throw WaggleError.fromFailure(verdict.refusal);
  const { id: messageId, conversationId, thread } = post.message;
  return {
    id: messageId,
    conversationId,
    thread,
    duplicate: !!verdict?.duplicate,
    held: !!verdict?.held.length,
  };
}

/**
 * Returns the event's usual thread name, with a suffix if another board or another agent has that
 * name. Task ids are unique only within a board, and an event must not get an agent into a thread
 * that it is not in.
 */
async function claimThread(
  { bus, dispatch }: Dependencies,
  agent: Principal,
  orchestrator: Orchestrator,
): Promise<string> {
  const claims = await Bucket.open(bus, BUCKETS.threads, ThreadClaim, { disposable: true });
  const ours = {
    agent: agent.id,
    workspace: String(orchestrator.workspace?.id ?? '').slice(0, 200),
  };
  const claim = async (thread: string): Promise<ThreadClaim> =>
    (
      await claims.update(`claim.${agent.owner}.${shortHash(thread)}`, (first) =>
        first ? undefined : ours,
      )
    ).value ?? ours;

  let thread = threadOf(orchestrator);
  let first = await claim(thread);
  if (first.workspace && ours.workspace && first.workspace !== ours.workspace) {
    thread = `${thread}@${ours.workspace.trim()}`;
    first = await claim(thread);
  }
  const conversation = namedConversationId(agent.owner, thread);
  // Only a conversation that exists has a `charter`, which is its header.
  const { charter, members = [] } =
    (await dispatch.describe(partitionOf(conversation, bus.partitions), { conversation }))
      .conversation ?? {};
  const isOurs = charter ? members.includes(agent.id) : first.agent === agent.id;
  return isOurs ? thread : `${thread}@${agent.handle}`;
}
