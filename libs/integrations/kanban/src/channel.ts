import { type ChannelDefinition, SendFailure } from '@waggle/channels/contract';
import { type KanbanSettings, kanbanSettings } from './settings.ts';

/** Reports the changes on a Kanban board. Nothing can be sent to it. */
export const kanbanChannel: ChannelDefinition<KanbanSettings> = {
  type: 'kanban',
  schema: kanbanSettings,
  read: async (context) => (await import('./reader.ts')).readKanban(context),
  openTransport: () => Promise.reject(new SendFailure('final', 'Kanban takes no messages.')),
};
