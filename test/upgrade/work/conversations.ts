/** What a conversation keeps besides its messages: keys, files, a topic and settings. */
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import type { OldClients } from '../old-clients.ts';
import type { OpenWorkKind } from '../open-work.ts';
import type { Json } from '../released-api.ts';

export const idempotencyKey: OpenWorkKind = async (old, me) => {
  const { messageId } = await old.as('peer').send(me, 'original', { idempotencyKey: 'once' });
  return {
    async check(bus) {
      const repeat = await bus.as('peer').send(me, 'repeat', { idempotencyKey: 'once' });
      assert.equal(repeat.messageId, messageId);
    },
    async finish(bus) {
      // The repeat was ahead of this in the log, so it would be in the inbox by now.
      await bus.reach((await bus.as('peer').send(me, 'next')).messageId, 'queued');
      assert.deepEqual(await bus.drain(me), ['original', 'next']);
    },
  };
};

export const attachments: OpenWorkKind = async (old, me) => {
  const content = randomBytes(400_000);
  writeFileSync(old.path(`${me}.bin`), content);
  const upload = (): Promise<Json> => old.as('peer').uploadMedia(old.path(`${me}.bin`));
  const [attached, notYetAttached] = [await upload(), await upload()];
  const { messageId, conversationId } = await old
    .as('peer')
    .send(me, 'file', { attachments: [attached] });
  const checkDownload = async (bus: OldClients, id: string): Promise<void> => {
    await bus.reach(id, 'queued');
    await bus.cli(`read --me ${me} --id ${id} --save ${id}`);
    assert.ok(readFileSync(bus.path(`${id}/${me}.bin`)).equals(content), 'the file differs');
  };
  return {
    async check(bus) {
      const [message] = await bus.as(me).getMessages(conversationId);
      assert.deepEqual(message?.attachments, [attached]);
    },
    async finish(bus) {
      await checkDownload(bus, messageId);
      const later = await bus.as('peer').send(me, 'file', { attachments: [notYetAttached] });
      await checkDownload(bus, later.messageId);
    },
  };
};

export const conversation: OpenWorkKind = async (old, me) => {
  const options = ['small', 'large'].map((value) => ({ value, label: value }));
  const control = { id: 'model', label: 'Model', options, availability: 'setup' };
  const settings = { runtimeDescriptor: { coreControls: [control] } };
  const agent = old.agent(me, settings);
  await agent.start();
  const { id } = await agent.createConversation({ memberIds: ['user'], name: me, topic: 'Plans' });
  await old.rest(`PUT /conversations/${id}/agents/${me}/config`, { values: { model: 'large' } });
  await agent.stop();
  return {
    async check(bus) {
      const all = await bus.as(me).listConversations();
      const found = all.map((one: Json) => [one.id, one.topic, one.memberIds.toSorted()]);
      assert.deepEqual(found, [[id, 'Plans', [me, 'user'].sort()]]);
      assert.match(JSON.stringify(await bus.rest(`GET /agents/${me}/runtime`)), /"large"/);
    },
    async finish(bus) {
      const configs: unknown[] = [];
      await bus
        .agent(me, settings)
        .on('message', ({ config }) => configs.push(config))
        .start();
      await bus.reach(
        (await bus.as('user').send({ conversationId: id }, 'go')).messageId,
        'handled',
      );
      assert.deepEqual(configs, [{ model: 'large' }]);
    },
  };
};
