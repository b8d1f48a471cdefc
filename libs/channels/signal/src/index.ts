import { type ChannelDefinition, whyUnproven } from '@waggle/channels/contract';
import { type SignalSettings, signalSettings } from './settings.ts';

/** Reads and sends through a `signal-cli daemon`. */
export const signalChannel: ChannelDefinition<SignalSettings> = {
  type: 'signal',
  schema: signalSettings,
  identityKinds: ['signal'],
  read: async (context) => (await import('./reader.ts')).readSignal(context),
  openTransport: async (channel) => (await import('./transport.ts')).signalTransport(channel),
  // A reply is in the thread of its sender's UUID, and would never meet a request sent to a number.
  whyCannotDecide: (settings, identity) =>
    identity.startsWith('signal:+')
      ? 'Name them as signal:UUID, which is the sender of any message from them.'
      : whyUnproven(settings),
  threadForFirstMessage: ({ directThread }) => directThread,
};
