/** The settings of an HTTP channel. docs/channels.md describes each key. */

import {
  oneAgent,
  resendSettings,
  secretSetting,
  sharedSettings,
  urlSetting,
} from '@waggle/channels/contract';
import { settings } from '@waggle/config';
import { isHandle } from '@waggle/model';
import { z } from 'zod';

const { section } = settings;

const credentials = { token: secretSetting(16).optional(), secret: secretSetting(16).optional() };

export const httpSettings = section({
  type: z.literal('http'),
  agent: oneAgent,
  ...sharedSettings('medium', 'allow'),
  ...credentials,
  callers: z
    .record(
      z.string().refine(isHandle),
      section(credentials).refine(
        ({ token, secret }) => token || secret,
        'given a token or a secret',
      ),
      { error: 'callers by name, each name in small letters, digits, - and _' },
    )
    .default({}),
  webhook: section({
    url: urlSetting('an http:// or https:// address with no login in it', /^https?:$/),
    secret: secretSetting(16),
  }).optional(),
  ...resendSettings,
}).refine(
  ({ token, secret, callers }) => token || secret || Object.keys(callers).length > 0,
  'given a token, a secret or callers',
);

export type HttpSettings = z.output<typeof httpSettings>;
