/** The settings of a Signal channel. docs/signal.md describes each key. */

import { oneAgent, sharedSettings } from '@waggle/channels/contract';
import { settings } from '@waggle/config';
import { z } from 'zod';

const { matching, section, text } = settings;

export const signalSettings = section({
  type: z.literal('signal'),
  agent: oneAgent,
  ...sharedSettings('high', 'hold'),
  account: matching('a phone number such as +15551234567', /^\+\d{5,15}$/).optional(),
  socket: text.optional(),
  tcp: matching(
    'an address such as 127.0.0.1:7583',
    /^(?:[\w.-]+|\[[\da-f:.]+\]):\d{1,5}$/i,
  ).optional(),
}).refine(({ socket, tcp }) => !socket !== !tcp, 'given either socket or tcp');

export type SignalSettings = z.output<typeof signalSettings>;
