import { BUCKETS, Bucket } from '@waggle/bus';

import { runBridge } from '@waggle/kanban';
import { SourceCursor } from '@waggle/protocol';
import { receive } from '../../../../services/ingest/src/envelopes.ts';
import type { Reading } from '../../../../services/ingest/src/channel-reader.ts';

/** The same bridge as `waggle integration kanban bridge`, with its memory in the store. */
export async function readKanban(reading: Reading<'kanban'>): Promise<void> {
  const { bus, channel, status, signal } = reading;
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
      await receive(reading, {
        caller: channel.principal.id,
        requestId: '',
        request: { envelopeJson, idempotencyKey, to: '' },
      });
      status.passed();
    },
    onConnected: () => status.ok(),
    onProblem(problem) {
      if (status.failing(problem))
        bus.log.warn({ channel: channel.handle, problem: status.problem }, 'cannot read a channel');
    },
  });
}
