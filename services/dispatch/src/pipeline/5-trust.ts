/**
 * Step 5: computes the trust score that an agent gets with the message. A low score never holds a
 * message by itself, so approving a sender always lets its messages through.
 */
import type { Relationship } from '@waggle/directory';
import { ChannelTrust, type Post, type Trust } from '@waggle/protocol';
import type { Scan } from '@waggle/scanner';
import type { RecipientContact } from './1-contact.ts';

const CHANNEL: Record<ChannelTrust, number> = {
  [ChannelTrust.HIGH]: 1,
  [ChannelTrust.MEDIUM]: 0.6,
  [ChannelTrust.LOW]: 0.3,
  [ChannelTrust.UNSPECIFIED]: 0.3,
};

const CONFIDENCE: Record<Relationship, number> = {
  'same-owner': 1,
  contact: 0.8,
  invited: 0.5,
  stranger: 0,
  blocked: 0,
};

/**
 * A message is stored once for all of its recipients, so its contact score is that of the recipient
 * who knows the sender least.
 */
export function scoreTrust(
  { origin, cue: jobPosition }: Post,
  contacts: RecipientContact[],
  { risk, reasons }: Scan,
): Trust {
  const channel = CHANNEL[origin?.trust ?? ChannelTrust.HIGH] ?? CHANNEL[ChannelTrust.LOW];
  const contact = contacts.reduce(
    (least, { known }) => Math.min(least, CONFIDENCE[known]),
    jobPosition?.relays ? CONFIDENCE.contact : 1,
  );
  const score = Math.round(100 * ((channel + contact) / 2) * (1 - risk)) / 100;
  return { score, channel, contact, risk, reasons };
}
