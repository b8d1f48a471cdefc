/**
 * Checks messages from outside and appends them to the inbound logs. Every channel's messages go
 * through here.
 */
import {
  type Channel,
  type IncomingMessage,
  noteMissingFiles,
  type PreparedPost,
  placeOf,
  type VerifiedText,
} from '@waggle/channels/contract';
import type { StrangerPolicy, TrustLevel } from '@waggle/config';
import { resolveIdentity } from '@waggle/directory';
import { mediaType } from '@waggle/media';
import {
  isIdentity,
  keyedMessageId,
  LIMITS,
  oneLine,
  parseContent,
  quote,
  readDecision,
  WaggleError,
} from '@waggle/model';
import {
  type AdapterFile,
  AskRole,
  type Attachment,
  ChannelTrust,
  Message,
  Post,
  type Principal,
  Role,
  SendRequest,
  Strangers,
  type Verdict,
  type VerifiedReply,
} from '@waggle/protocol';
import type { Dependencies } from './dependencies.ts';

const TRUST: Record<TrustLevel, ChannelTrust> = {
  low: ChannelTrust.LOW,
  medium: ChannelTrust.MEDIUM,
  high: ChannelTrust.HIGH,
};
const STRANGERS: Record<StrangerPolicy, Strangers> = {
  allow: Strangers.ALLOW,
  hold: Strangers.HOLD,
  ignore: Strangers.IGNORE,
};

/** Fails as `failed_precondition` for an agent that may yet be added, so that its messages wait. */
export function agentOf({ directory }: Dependencies, channel: Channel, asked?: string): Principal {
  const handle = asked || channel.agent[0] || '';
  if (!channel.agent.includes(handle)) {
    throw new WaggleError(
      'forbidden',
      `${channel.handle} was not granted ${quote(handle)}. It may write to ${channel.agent.join(', ')}.`,
    );
  }
  const agent = directory.byHandle(handle);
  if (agent?.role === Role.AGENT || agent?.role === Role.OWNER) return agent;
  throw new WaggleError(
    'failed_precondition',
    `Its agent, ${handle}, does not exist. Add it with \`waggle agent add ${handle}\`.`,
  );
}

/** Checks a message and stores its files. */
export async function prepare(
  dependencies: Dependencies,
  incoming: IncomingMessage,
): Promise<PreparedPost> {
  const { agent, via, thread, identities, files = [], arrivedMs = 0, own = false } = incoming;
  const malformed = identities.find((identity) => !isIdentity(identity));
  if (malformed !== undefined)
    throw new WaggleError(
      'invalid_input',
      `${quote(malformed)} is not an identity: it has a space or a control character, or is too long.`,
    );
  if (files.length === 0 && !/\S/.test(incoming.body ?? ''))
    throw new WaggleError('invalid_input', 'The text is blank, and nothing is attached.');
  const kept = files
    .filter(({ data }) => data.length <= LIMITS.attachmentBytes)
    .slice(0, LIMITS.attachments);
  const content = parseContent(
    SendRequest.create({
      kind: incoming.kind,
      priority: incoming.priority,
      labels: incoming.labels,
      subject: oneLine(incoming.subject ?? ''),
      body: noteMissingFiles(incoming.body ?? '', files.length - kept.length),
      contextJson:
        typeof incoming.context === 'string' ? incoming.context : JSON.stringify(incoming.context),
      allowEmpty: files.length > 0,
    }),
  );
  const { conversation, charter } = placeOf(thread, agent);
  const id = keyedMessageId(conversation, via.id, incoming.key);
  const message = Message.create({
    ...content,
    id,
    thread,
    conversationId: conversation,
    sender: via.id === agent.id ? agent.handle : identities[0],
    senderRole: Role.ADAPTER,
    createdMs: Date.now(),
    attachments: willBeRejected(dependencies, incoming)
      ? []
      : await storeFiles(dependencies, via, kept, id),
  });
  const origin = {
    identities,
    own,
    arrivedMs,
    trust: TRUST[incoming.trust],
    strangers: STRANGERS[incoming.strangers],
    verified: incoming.verified && asReply(incoming.verified),
  };
  return {
    ...Post.create({ sender: via.id, recipients: [agent.id], charter, keyed: true, origin }),
    message,
  };
}

/** A reference that the sender typed counts for more than the message that they happened to reply to. */
function asReply({ text, inReplyTo = '' }: VerifiedText): VerifiedReply {
  const decision = readDecision(text);
  return { role: decision?.role ?? AskRole.COMMENT, target: decision?.reference || inReplyTo };
}

/** Resolves once the post is on disk. Posts enter their conversation in the order of the calls. */
export async function submit(
  { inbound, count }: Dependencies,
  post: PreparedPost,
): Promise<Verdict | undefined> {
  const verdict = await inbound.submit(post.message.conversationId, { $case: 'post', value: post });
  count('stored');
  return verdict;
}

/**
 * Whether dispatch will reject the message for its sender. Its files are then not stored, or a
 * stranger could fill the store.
 */
function willBeRejected(
  { directory }: Dependencies,
  { identities, agent, strangers }: IncomingMessage,
): boolean {
  const { known } = resolveIdentity(directory.relations, identities, agent);
  return known === 'blocked' || (known === 'stranger' && strangers === 'ignore');
}

async function storeFiles(
  { media, store }: Dependencies,
  via: Principal,
  files: AdapterFile[],
  messageId: string,
): Promise<Attachment[]> {
  const attachments: Attachment[] = [];
  for (const { fileName, mimeType, data } of files) {
    store.admit(data.length / 2, false);
    const name = oneLine(fileName).slice(-LIMITS.fileNameLength) || 'file';
    const attachment = await media.put(via.id, name, mediaType(name, mimeType), [data].values());
    await media.addUse(attachment.id, messageId);
    attachments.push(attachment);
  }
  return attachments;
}
