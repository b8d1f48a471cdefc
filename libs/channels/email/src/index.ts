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
  whyCannotDecide: ({ authServers }) =>
    authServers.length > 0 ? undefined : 'It has no `authServers`, so no mail is verified.',
  inheritsSubject: true,
  threadForFirstMessage,
};
