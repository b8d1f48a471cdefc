import { type ChannelDefinition, whyUnproven } from '@waggle/channels/contract';
import { type AdapterSettings, adapterSettings, settingsFromGrant } from './settings.ts';

/** A program outside Waggle that publishes to a stream of its own, and answers requests to send. */
export const adapterChannel: ChannelDefinition<AdapterSettings> = {
  type: 'adapter',
  schema: adapterSettings,
  settingsFromGrant,
  read: async (context) => (await import('./reader.ts')).readAdapter(context),
  openTransport: async (channel, bus) =>
    (await import('./transport.ts')).adapterTransport(bus, channel),
  whyCannotDecide: whyUnproven,
  concurrentSends: 64,
  threadForFirstMessage: ({ directThread }) => directThread,
};
