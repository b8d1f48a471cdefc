/** The settings of an outside adapter. docs/adapters.md describes each key. */

import { resendSettings, sharedSettings } from '@waggle/channels/contract';
import { settings } from '@waggle/config';
import { OPERATOR } from '@waggle/model';
import type { AdapterGrant } from '@waggle/protocol';
import { z } from 'zod';

const { handle, listOf, section } = settings;

export const adapterSettings = section({
  type: z.literal('adapter'),
  agent: listOf(handle, 100).default([OPERATOR]),
  ...sharedSettings('low', 'hold'),
  ...resendSettings,
});

export type AdapterSettings = z.output<typeof adapterSettings>;

/**
 * The settings of an adapter that is not in waggle.yaml. What its grant leaves out takes the
 * default.
 */
export function settingsFromGrant({ agents, trust, strangers }: AdapterGrant): AdapterSettings {
  return adapterSettings.parse({
    type: 'adapter',
    agent: agents.length > 0 ? agents : undefined,
    trust: trust || undefined,
    strangers: strangers || undefined,
  });
}
