import type { StrangerPolicy, TrustLevel } from '@waggle/config';
import { type Content, formatSize, LIMITS, WaggleError } from '@waggle/model';
import type { AdapterFile, Message, Post, Principal } from '@waggle/protocol';

/** A message from outside, in the form that a channel hands to ingest. */
export interface IncomingMessage extends Partial<Omit<Content, 'contextJson'>> {
  /**
   * Messages with the same key in one thread are stored once, so reading something twice is
   * harmless.
   */
  readonly key: string;
  readonly thread: string;
  /** The recipient. */
  readonly agent: Principal;
  /** The principal that carries the message, and to which a reply goes. */
  readonly via: Principal;
  /** The sender's identities, with the one that is least likely to change first. */
  readonly identities: string[];
  readonly trust: TrustLevel;
  readonly strangers: StrangerPolicy;
  /** Whether the message is from the adapter itself, and not from someone who wrote through it. */
  readonly own?: boolean;
  readonly arrivedMs?: number;
  /**
   * Set it only if the channel has verified that the sender wrote this message, and no machine did.
   * Without it, the message cannot decide an approval.
   */
  readonly verified?: VerifiedText | undefined;
  /**
   * An object, or its JSON. Delivery reads a reply's route from its `channel` key, a
   * `ChannelContext`.
   */
  readonly context: object | string;
  readonly files?: AdapterFile[];
}

export interface VerifiedText {
  /** What the sender wrote, without any history that their client quoted. */
  readonly text: string;
  /**
   * What the message answers, if the platform says: the id of an outbound message, an approval's
   * reference, or any other text for something else.
   */
  readonly inReplyTo?: string | undefined;
}

/** For a channel that has no check of its own, the operator's `trust` says whether it proves its senders. */
export function provesSender(trust: TrustLevel): boolean {
  return trust !== 'low';
}

export function whyUnproven({ trust }: { trust: TrustLevel }): string | undefined {
  return provesSender(trust)
    ? undefined
    : 'Its `trust` is low. If it does prove who its senders are, make that medium or high.';
}

/** A message that has been checked and whose files are stored, ready for an inbound log. */
export type PreparedPost = Post & { message: Message };

type ChannelDefaults = Pick<IncomingMessage, 'via' | 'trust' | 'strangers'>;

/** The fields of a message that follow from the channel that it came through. */
export function channelDefaults({
  principal,
  trust,
  strangers,
}: Omit<ChannelDefaults, 'via'> & { principal: Principal }): ChannelDefaults {
  return { via: principal, trust, strangers };
}

/** Whether the input is at fault, so that trying again is of no use. */
export function isBadInput(error: unknown): boolean {
  return (
    error instanceof WaggleError &&
    ['invalid_input', 'over_limit', 'forbidden'].includes(error.code)
  );
}

/** Adds a line for files that could not be kept, unless the text leaves no room. */
export function noteMissingFiles(body: string, missing: number): string {
  if (missing === 0) return body;
  const limits = `${LIMITS.attachments} of ${formatSize(LIMITS.attachmentBytes)} each`;
  const noted =
    `${body}\n\n[Attachments that could not be kept: ${missing}. They were gone, or past the ${limits} that a message takes.]`.trim();
  return Buffer.byteLength(noted) <= LIMITS.bodyBytes ? noted : body;
}
