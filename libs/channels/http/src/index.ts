import { type ChannelDefinition, whyUnproven } from '@waggle/channels/contract';
import { answerCall } from './answer-call.ts';
import { type HttpSettings, httpSettings } from './settings.ts';
import { webhookTransport } from './transport.ts';

/** Callers post messages to the gateway. Replies go to a webhook, or else wait to be fetched. */
export const httpChannel: ChannelDefinition<HttpSettings> = {
  type: 'http',
  schema: httpSettings,
  answerCall,
  openTransport: async (channel) => webhookTransport(channel),
  whyCannotDecide: whyUnproven,
  concurrentSends: 16,
  isFetched: ({ webhook }) => !webhook,
};
