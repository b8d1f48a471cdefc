import { ledgerStream, listSubjects, purgeSubject } from '@waggle/bus';
import { keyedMessageId } from '@waggle/model';
import { Folder, Priority } from '@waggle/protocol';
import { expect, test } from 'vitest';
import { SingleProcess } from '../harness/single-process.ts';
import { gather, inFlight, until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';

/** Enough to be worth indexing, both by id and as handled. */
const COUNT = 5000;

test('a long history reads the same with its indexes and without, and reading it rebuilds them', async () => {
  const waggle = await SingleProcess.start(testSandbox(), { WAGGLE_PARTITIONS: '1' });
  await waggle.addAgents('bob');
  let handled = 0;
  const bob = waggle.connect('bob', {
    handle: ({ messages }) => {
      handled += messages.length;
    },
  });
  const user = waggle.connect('user');
  const ids = [];
  await inFlight(200, COUNT, async (i) => {
    const thread = i % 4 ? 'long' : `short/${i % 100}`;
    // Messages of different priorities do not share a receipt.
    const priority = i % 2 ? Priority.NORMAL : Priority.LOW;
    const request = { to: ['bob'], thread, priority, body: `${i}`, idempotencyKey: `${i}` };
    ids[i] = (await user.send(request)).id;
  });
  await until('all are handled', () => handled >= COUNT);
  // 10,000 deliveries bring on a checkpoint.
  const to = Array.from({ length: 25 }, (_, i) => `member-${i}`);
  await waggle.addAgents(...to);
  await inFlight(200, 400, () => user.send({ to, thread: 'all', body: 'x' }));
  await Promise.all([bob.close(), user.close()]);

  const bus = await waggle.openBus();
  const { stream } = ledgerStream(0);
  const indexes = ['ledger.0.ids.>', 'ledger.0.handled-root.*'];
  const untilIndexed = async () => {
    for (const pattern of indexes)
      await until(
        `${pattern} exists`,
        async () => (await listSubjects(bus, stream, pattern)).length,
      );
  };
  const read = async () => {
    const client = waggle.as('bob').bus;
    for (const i of [1, 3001, COUNT - 1]) expect(await waggle.stage(ids[i])).toBe('handled');
    const absent = keyedMessageId(ids[1].split('-')[0], 'user', 'absent');
    await expect(waggle.stage(absent)).rejects.toMatchObject({ code: 'not_found' });
    const before = await gather(client.readThread({ thread: 'long', before: ids[3001], limit: 1 }));
    expect(before).toMatchObject([{ messages: [{ body: '2999' }] }]);
    const pages = await gather(client.listInbox({ folder: Folder.HANDLED }));
    return pages.flatMap(({ messages }) => messages.map(({ id }) => id));
  };

  await untilIndexed();
  const listed = await read();
  expect(listed.toSorted()).toEqual(ids.toSorted());

  for (const pattern of indexes) await purgeSubject(bus, stream, pattern);
  expect(await read()).toEqual(listed);
  await untilIndexed();
});
