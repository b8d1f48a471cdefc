/** The settings of a Kanban channel. docs/orchestrators.md describes each key. */

import { oneAgent, secretSetting, sharedSettings, urlSetting } from '@waggle/channels/contract';
import { settings } from '@waggle/config';
import { z } from 'zod';

const { duration, HOUR, SECOND, section, text } = settings;

export const kanbanSettings = section({
  type: z.literal('kanban'),
  agent: oneAgent,
  ...sharedSettings('high', 'allow'),
  url: urlSetting('a ws:// or wss:// address with no login in it', /^wss?:$/).default(
    'ws://127.0.0.1:3484/api/runtime/ws',
  ),
  workspaceId: text,
  token: secretSetting(1).optional(),
  reconnect: duration(10, HOUR).default(3 * SECOND),
});

export type KanbanSettings = z.output<typeof kanbanSettings>;
