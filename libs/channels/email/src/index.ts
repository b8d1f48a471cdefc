import type { ChannelDefinition } from '@waggle/channels/contract';
import { type EmailSettings, emailSettings } from './settings.ts';
import { threadForFirstMessage } from './thread-names.ts';

/** Reads a mailbox over IMAP, and sends over SMTP. */
export const emailChannel: ChannelDefinition<EmailSettings> = {
  type: 'email',
  schema: emailSettings,
  identityKinds: ['email', 'unverified-email'],
  read: async (context) => (await import('./reader.ts')).readMailbox(context),
  openTransport: async (channel) => (await import('./transport.ts')).smtpTransport(channel),
  inheritsSubject: true,
  threadForFirstMessage,
};
