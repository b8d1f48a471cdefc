import { BUCKETS, Bucket } from '@waggle/bus';
import type { ReadContext } from '@waggle/channels/contract';
import { SourceCursor } from '@waggle/protocol';
import { runBridge } from './bridge.ts';
import type { KanbanSettings } from './settings.ts';

/**
 * Runs the same bridge as `waggle integration kanban bridge`, but saves the board's state in the
 * store.
 */
export async function readKanban(context: ReadContext<KanbanSettings>): Promise<void> {
  const { bus, channel, health, signal } = context;
  const cursors = await Bucket.open(bus, BUCKETS.sources, SourceCursor, { disposable: true });
  const key = `cursor.${channel.handle}`;
  await runBridge({
    url: channel.url,
    workspaceId: channel.workspaceId,
    token: channel.token?.reveal(),
    reconnectMs: channel.reconnect,
    signal,
    load: async (workspace) => {
      const { value } = await cursors.get(key);
      return value?.epoch === workspace ? value.boardJson : undefined;
    },
    save: async (epoch, boardJson) =>
      void (await cursors.update(key, () => SourceCursor.create({ epoch, boardJson }))),
    async deliver(envelopeJson, idempotencyKey) {
      await context.submitEnvelope({ envelopeJson, idempotencyKey, to: '' });
      health.recordMessage();
    },
    onConnected: () => health.ok(),
    onProblem: context.reportProblem,
  });
}
