import { adapterChannel } from '@waggle/channels/adapter';
import type { ChannelDefinition } from '@waggle/channels/contract';
import { emailChannel } from '@waggle/channels/email';
import { httpChannel } from '@waggle/channels/http';
import { signalChannel } from '@waggle/channels/signal';
import { kanbanChannel } from '@waggle/kanban/channel';

/**
 * Every type of channel, in the order in which errors list them. `loadConfig` takes this list, and
 * the services get it from the configuration, so a new type is named here and nowhere else.
 */
export const channelDefinitions: ChannelDefinition[] = [
  emailChannel,
  signalChannel,
  httpChannel,
  adapterChannel,
  kanbanChannel,
];
