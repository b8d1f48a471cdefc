/** What waits between the bus and an adapter, in each direction. */
import assert from 'node:assert/strict';
import { eventually, type OldClients } from '../old-clients.ts';
import type { OpenWork, OpenWorkKind } from '../open-work.ts';
import type { Adapter, Json } from '../released-api.ts';

const FROM_ANN = { conversationId: 'hall', sender: { id: 'ann' } };

async function addAdapter(old: OldClients, me: string): Promise<Adapter> {
  await old.cli(`adapter add to-${me} --agent ${me} --strangers allow`);
  return old.adapter(`to-${me}`);
}

async function inboxOf(bus: OldClients, me: string, count: number): Promise<Json[]> {
  let inbox: Json[] = [];
  await eventually(async () => {
    inbox = await bus.cli(`list --me ${me}`);
    assert.equal(inbox.length, count);
  });
  return inbox;
}

export const unsentOutbound: OpenWorkKind = async (old, me) => {
  const adapter = await addAdapter(old, me);
  await adapter.message({ ...FROM_ANN, id: 'question', text: 'Anyone there?' });
  await adapter.close();
  const [question] = await inboxOf(old, me, 1);
  const { id } = await old.cli(`reply --me ${me} --id ${question.id} --body Yes.`);
  return {
    check: (bus) => bus.reach(id, 'queued'),
    async finish(bus) {
      const sent: unknown[] = [];
      await bus.adapter(`to-${me}`, (one) =>
        sent.push([one.id, one.conversationId, one.inReplyTo, one.text]),
      );
      await bus.reach(id, 'handled');
      assert.deepEqual(sent, [[id, 'hall', 'question', 'Yes.']]);
    },
  };
};

/** Connects an adapter, which needs a gateway. Call the result once ingest is no longer running. */
export async function prepareUnreadEvents(
  old: OldClients,
  me: string,
): Promise<() => Promise<OpenWork>> {
  const adapter = await addAdapter(old, me);
  await adapter.message({ ...FROM_ANN, id: 1, text: 'read' });
  await inboxOf(old, me, 1);
  return async () => {
    await adapter.message({ ...FROM_ANN, id: 2, text: 'unread' });
    await adapter.event({ ...FROM_ANN, id: 3, type: 'left', text: 'gone' });
    await adapter.close();
    return {
      check: async (bus) => void (await inboxOf(bus, me, 3)),
      async finish(bus) {
        // The platform repeats one, which its id must still give away.
        const again = await bus.adapter(`to-${me}`);
        await again.message({ ...FROM_ANN, id: 1, text: 'read' });
        await again.message({ ...FROM_ANN, id: 4, text: 'new' });
        await inboxOf(bus, me, 4);
        assert.deepEqual(await bus.drain(me), ['read', 'unread', 'gone', 'new']);
      },
    };
  };
}
