/** The one way from any channel into the inbound logs. */
import { type Channel, placeOf } from '@waggle/channels/contract';
import type { StrangerPolicy, TrustLevel } from '@waggle/config';
import { resolveIdentity } from '@waggle/directory';
import { mediaType } from '@waggle/media';
import {
  type Content,
  formatSize,
  isIdentity,
  keyedMessageId,
  LIMITS,
  oneLine,
  parseContent,
  quote,
  WaggleError,
} from '@waggle/model';
import {
  type AdapterFile,
  type Attachment,
  ChannelTrust,
  Message,
  Post,
  type Principal,
  Role,
  SendRequest,
  Strangers,
  type Verdict,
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

/** Something from outside, in our own terms. */
export interface Arrival extends Partial<Omit<Content, 'contextJson'>> {
  /** Within its thread, one key makes one message. */
  readonly key: string;
  readonly thread: string;
  readonly agent: Principal;
  /** The principal that carries it, which is who an answer goes to. */
  readonly via: Principal;
  /** The most lasting first. */
  readonly identities: string[];
  readonly trust: TrustLevel;
  readonly strangers: StrangerPolicy;
  /** The adapter itself is speaking. */
  readonly own?: boolean;
  readonly arrivedMs?: number;
  /** An object, or its JSON. */
  readonly context: object | string;
  readonly files?: AdapterFile[];
}

export type Prepared = Post & { message: Message };

/** What a channel's own settings say of anything that comes through it. */
export function termsOf({
  principal,
  trust,
  strangers,
}: Channel): Pick<Arrival, 'via' | 'trust' | 'strangers'> {
  return { via: principal, trust, strangers };
}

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

/** Whether the input is at fault, so that trying again is of no use. */
export function isRefusal(error: unknown): boolean {
  return (
    error instanceof WaggleError &&
    ['invalid_input', 'over_limit', 'forbidden'].includes(error.code)
  );
}

/** Checks an arrival and stores its files. */
export async function prepare(dependencies: Dependencies, arrival: Arrival): Promise<Prepared> {
  const { agent, via, thread, identities, files = [], arrivedMs = 0, own = false } = arrival;
  const odd = identities.find((identity) => !isIdentity(identity));
  if (odd !== undefined)
    throw new WaggleError(
      'invalid_input',
      `${quote(odd)} is not an identity: it has a space or a control character, or is too long.`,
    );
  if (files.length === 0 && !/\S/.test(arrival.body ?? ''))
    throw new WaggleError('invalid_input', 'The text is blank, and nothing is attached.');
  const kept = files
    .filter(({ data }) => data.length <= LIMITS.attachmentBytes)
    .slice(0, LIMITS.attachments);
  const content = parseContent(
    SendRequest.create({
      kind: arrival.kind,
      priority: arrival.priority,
      labels: arrival.labels,
      subject: oneLine(arrival.subject ?? ''),
      body: withNote(arrival.body ?? '', files.length - kept.length),
      contextJson:
        typeof arrival.context === 'string' ? arrival.context : JSON.stringify(arrival.context),
      allowEmpty: files.length > 0,
    }),
  );
  const { conversation, charter } = placeOf(thread, agent);
  const id = keyedMessageId(conversation, via.id, arrival.key);
  const message = Message.create({
    ...content,
    id,
    thread,
    conversationId: conversation,
    sender: via.id === agent.id ? agent.handle : identities[0],
    senderRole: Role.ADAPTER,
    createdMs: Date.now(),
    attachments: isTurnedAway(dependencies, arrival)
      ? []
      : await storeFiles(dependencies, via, kept, id),
  });
  const origin = {
    identities,
    own,
    arrivedMs,
    trust: TRUST[arrival.trust],
    strangers: STRANGERS[arrival.strangers],
  };
  return {
    ...Post.create({ sender: via.id, recipients: [agent.id], charter, keyed: true, origin }),
    message,
  };
}

/** Resolves once it is on disk. Posts take their places in the order of the calls. */
export async function submit(
  { inbound, count }: Dependencies,
  post: Prepared,
): Promise<Verdict | undefined> {
  const verdict = await inbound.submit(post.message.conversationId, { $case: 'post', value: post });
  count('stored');
  return verdict;
}

/** Adds a line for files that could not be kept, unless the text leaves no room. */
export function withNote(body: string, missing: number): string {
  if (missing === 0) return body;
  const limits = `${LIMITS.attachments} of ${formatSize(LIMITS.attachmentBytes)} each`;
  const noted =
    `${body}\n\n[Attachments that could not be kept: ${missing}. They were gone, or past the ${limits} that a message takes.]`.trim();
  return Buffer.byteLength(noted) <= LIMITS.bodyBytes ? noted : body;
}

/** Dispatch will reject it, so its files would only let a stranger fill the store. */
function isTurnedAway(
  { directory }: Dependencies,
  { identities, agent, strangers }: Arrival,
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
