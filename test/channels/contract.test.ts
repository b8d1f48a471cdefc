import { appendFileSync, writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { Child, type ChildOptions } from '../harness/child.ts';
import { ROOT } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { linesOf, suiteSandbox } from '../harness/vitest.ts';
import { writeConfig } from '../harness/waggle.ts';

/**
 * Only the server knows the channel in file-channel.ts. Every other command is the ordinary one.
 */
class WithFileChannel extends SingleProcess {
  override spawn(args: string[], options: ChildOptions = {}): Child {
    if (args[0] !== 'up') return super.spawn(args, options);
    const command = [process.execPath, '--import', 'tsx', 'test/channels/file-channel.ts', ...args];
    return new Child(this.sandbox, command, { env: { ...this.env, ...options.env }, cwd: ROOT });
  }
}

const sandbox = suiteSandbox();
const [input, output] = [sandbox.path('input'), sandbox.path('output')];
let waggle: SingleProcess;

beforeAll(async () => {
  writeFileSync(input, '');
  writeConfig(sandbox, { channels: { notes: { type: 'file', agent: 'bot', input, output } } });
  waggle = new WithFileChannel(sandbox, (await SingleProcess.create(sandbox)).env);
  await waggle.up();
  await waggle.addAgents('bot');
});

const write = (text: string) => appendFileSync(input, `${JSON.stringify({ from: 'ann', text })}\n`);

function receive(text: string) {
  write(text);
  return until(`"${text}" arrives`, async () =>
    (await waggle.inbox('bot')).find(({ body }) => body === text),
  );
}

test('a channel that is defined through the contract alone is read, answered and redacted', async () => {
  const message = await receive('Where do I write?');
  expect(message).toMatchObject({ sender: 'file:ann', thread: 'notes/bot/ann' });
  const reply = await waggle
    .as('bot')
    .bus.send({ replyTo: message.id, body: 'To bob@example.com' });
  await waggle.reach(reply.id, 'handled');
  const sent = linesOf(output).at(-1);
  expect(sent).toMatchObject({ id: reply.id, to: 'file:ann', inReplyTo: '1', redacted: ['EMAIL'] });
  expect(sent.text).not.toContain('bob@example.com');
});

test('an agent can write first to a contact on it', async () => {
  await waggle.json('contact add file:cy');
  const { id } = await waggle.as('bot').bus.send({ to: ['file:cy'], body: 'Hello' });
  await waggle.reach(id, 'handled');
  expect(linesOf(output).at(-1)).toMatchObject({ conversationId: 'cy', text: 'Hello' });
});

test('its bad input and its failed sends become dead letters, and it is listed with its health', async () => {
  write(' ');
  const message = await receive('After the blank one');
  const reply = await waggle.as('bot').bus.send({ replyTo: message.id, body: 'unsendable' });
  await waggle.reach(reply.id, 'dead');
  expect(JSON.stringify(await waggle.json('dlq list'))).toContain('FILE_notes');
  expect(await waggle.json('channel list')).toContainEqual(
    expect.objectContaining({ name: 'notes', type: 'file' }),
  );
});

test('no adapter may be named after its identities', async () => {
  expect((await waggle.run('adapter add file')).stderr).toContain('file is reserved');
});
