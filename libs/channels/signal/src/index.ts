import type { ChannelDefinition } from '@waggle/channels/contract';
import { type SignalSettings, signalSettings } from './settings.ts';

/** Reads and sends through a `signal-cli daemon`. */
export const signalChannel: ChannelDefinition<SignalSettings> = {
  type: 'signal',
  schema: signalSettings,
  identityKinds: ['signal'],
  read: async (context) => (await import('./reader.ts')).readSignal(context),
  openTransport: async (channel) => (await import('./transport.ts')).signalTransport(channel),
  threadForFirstMessage: ({ directThread }) => directThread,
};
