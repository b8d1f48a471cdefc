import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { Home } from '@waggle/home';
import { expect, test } from 'vitest';
import { CannotMountError, LoopDisk } from '../harness/loop-disk.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { gather, until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';

const THREADS = Array.from({ length: 16 }, (_, i) => `thread-${i}`);
const NOTHING = { messages: [], replies: [], repeatedTurns: [], attachment: false, agent: false };

/** Mounting is a privilege and not a program to install, so even CI may skip for want of it. */
async function mountHome(context, sandbox) {
  try {
    return await LoopDisk.mount(sandbox, sandbox.path('home'));
  } catch (error) {
    if (!(error instanceof CannotMountError)) throw error;
    console.warn(`Skipped "${context.task.name}": it cannot mount a disk. ${error.message}`);
    return context.skip(`cannot mount a disk. ${error.message}`);
  }
}

/** Alice writes without pause. Bob ends half of the threads' turns with a reply, and half without. */
function startLoad(waggle) {
  const acknowledged = { messages: [], replies: [], handled: new Set() };
  const bob = waggle.connect('bob', {
    async handle(turn) {
      if (THREADS.indexOf(turn.messages[0].thread) % 2 === 0) await turn.ack();
      else acknowledged.replies.push((await turn.reply({ body: 'done' })).id);
      for (const { id } of turn.messages) acknowledged.handled.add(id);
    },
  });
  const alice = waggle.connect('alice');
  const senders = Promise.allSettled(
    THREADS.map(async (thread) => {
      for (let i = 0; ; i++)
        acknowledged.messages.push((await alice.send({ to: ['bob'], thread, body: `${i}` })).id);
    }),
  );
  // The clients lose power too. Otherwise they would send again, and could hide a loss.
  const stop = () => Promise.all([alice.close(0), bob.close(0), senders]);
  return { acknowledged, stop };
}

const unlessGone = (fallback) => (error) => {
  if (['not_found', 'unauthenticated'].includes(error.code)) return fallback;
  throw error;
};

/** Cuts the power under load, starts the bus again, and returns what it had acknowledged and lost. */
async function lossesAfterPowerCut(context, env) {
  const sandbox = testSandbox();
  const disk = await mountHome(context, sandbox);
  const waggle = await SingleProcess.start(sandbox, {
    WAGGLE_DELIVERY_LEASE: '3s',
    WAGGLE_DELIVERY_BACKOFF: '20ms',
    ...env,
  });
  await waggle.addAgents('alice', 'bob');
  // Lazy fsync could lose these two agents as well, and leave nobody to read the threads.
  if (env.WAGGLE_FSYNC) await disk.flush();

  const { acknowledged, stop } = startLoad(waggle);
  await until('turns are being handled', () => acknowledged.replies.length >= 100);
  const file = randomBytes(300_000);
  writeFileSync(sandbox.path('file.bin'), file);
  const [withFile] = await Promise.all([
    waggle.json('send --me alice --to user --thread file --body here --attach file.bin'),
    waggle.json('agent add carol'),
  ]);
  const replies = acknowledged.replies.length;
  await until('the load has gone on', () => acknowledged.replies.length >= replies + 10);
  await waggle.killWithBroker();
  await disk.cutPower();
  await stop();

  await waggle.up();
  const read = (thread) => waggle.thread('alice', thread).catch(unlessGone([]));
  const handedOut = [];
  waggle.connect('bob', { handle: ({ messages }) => void handedOut.push(...messages) });
  // Turns run in order, so once a new message is handled, all that the cut left has come too.
  const fresh = await Promise.all(
    THREADS.map((thread) => waggle.as('alice').bus.send({ to: ['bob'], thread, body: 'after' })),
  );
  for (const { id } of fresh) await waggle.reach(id, 'handled');

  const threads = await Promise.all(THREADS.map(read));
  for (const messages of threads) {
    const bodies = messages.filter(({ sender }) => sender === 'alice').map(({ body }) => body);
    expect(bodies).toEqual([...bodies.slice(1).map((_, i) => `${i}`), 'after']);
  }
  const stored = new Set(threads.flat().map(({ id }) => id));
  const seen = new Set([...acknowledged.handled, ...handedOut.map(({ id }) => id)]);
  const [attachment] = (await read('file')).find(({ id }) => id === withFile.id)?.attachments ?? [];
  const chunks = attachment
    ? await gather(waggle.as('user').media.download({ id: attachment.id })).catch(unlessGone([]))
    : [];
  const carol = await waggle.as('carol').directory.whoAmI().catch(unlessGone(undefined));
  // A turn can have ended on disk without its answer reaching Bob, so those are looked up.
  for (const id of acknowledged.messages.filter((id) => stored.has(id) && !seen.has(id)))
    expect(await waggle.stage(id)).toBe('handled');

  await waggle.json('agent add dave');
  await waggle.json('send --me alice --to dave --body hello --attach file.bin');
  expect(await waggle.json('drain --me dave')).toMatchObject({ count: 1 });
  return {
    messages: acknowledged.messages.filter((id) => !stored.has(id)),
    replies: acknowledged.replies.filter((id) => !stored.has(id)),
    repeatedTurns: handedOut.map(({ id }) => id).filter((id) => acknowledged.handled.has(id)),
    attachment: !Buffer.concat(chunks.map(({ data }) => data)).equals(file),
    agent: carol?.profile.handle !== 'carol',
  };
}

test('a power cut loses nothing that was acknowledged, and repeats no confirmed turn', async (context) => {
  expect(await lossesAfterPowerCut(context, {})).toEqual(NOTHING);
});

test('under lazy fsync the same cut loses messages, and the bus starts and works', async (context) => {
  const { messages } = await lossesAfterPowerCut(context, { WAGGLE_FSYNC: '10s' });
  expect(messages.length).toBeGreaterThan(0);
});

// The bus keeps only a hash of a key. No broker runs here, as its fsyncs would commit the journal.
test('a key that was saved just before a power cut is still there', async (context) => {
  const disk = await mountHome(context, testSandbox());
  const home = new Home(disk.folder);
  for (const key of ['wgl_first', 'wgl_rotated']) {
    home.saveKey('bob', key);
    await disk.cutPower();
    expect(home.readKey('bob')).toBe(key);
  }
});
