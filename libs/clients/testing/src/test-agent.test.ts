/** What only the harness does. test/waiting/conformance.test.ts compares it with a real bus. */

import { expect, onTestFinished, test, vi } from 'vitest';
import { TestAgent } from './index.ts';

async function publish(ctx) {
  await ctx.replyProgress('Started.', { durable: true });
  const draft = await ctx.run('draft', () => 'A draft');
  const reviews = await Promise.all(['ann', 'bob'].map((to) => ctx.ask('review', to, draft)));
  await ctx.approve('publish', 'user', `Publish? ${reviews.map(({ text }) => text)}`);
  await ctx.sleep('embargo', '2h');
  await ctx.stream(['Pub', 'lished.']);
}

const answers = { ann: 'Good', bob: async ({ text }) => ({ text: `${text} is fine` }) };

test('a turn that is left waiting says what it waits for, and leaves no timer, even a fake one', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const agent = new TestAgent(publish, { answers });
  const outcome = await agent.send('go');
  await agent.advance('6d');
  expect([outcome.status, outcome.waits, vi.getTimerCount()]).toEqual([
    'waiting',
    [
      {
        name: 'publish',
        kind: 'approve',
        to: 'user',
        text: 'Publish? Good,A draft is fine',
        remainingMs: 86_400_000,
      },
    ],
    0,
  ]);
  await agent.advance('1d2h');
  expect([outcome.reply, outcome.progress, vi.getTimerCount()]).toEqual([
    'Published.',
    ['Started.', 'Pub'],
    0,
  ]);
});

test('a handler that keeps its work in steps survives a crash after each', async () => {
  const steps = await new TestAgent(publish, { answers }).crashAfterEachStep(async (agent) => {
    const outcome = await agent.send('go');
    await agent.approve('publish');
    await agent.advance('2h');
    expect(outcome.reply).toBe('Published.');
  });
  expect(steps).toEqual(['draft', 'review', 'review#2', 'publish', 'embargo']);
});

test('a crash that changes the outcome is reported with its step', async () => {
  const agent = new TestAgent(async (ctx) => {
    let total = 0;
    await ctx.run('add', () => ++total);
    await ctx.replyFinal(`total ${total}`);
  });
  await expect(agent.crashAfterEachStep('go')).rejects.toThrow(/after the step "add".*total 0/s);
});

test('a crash throws nothing into the handler, and spends an attempt', async () => {
  const seen = [];
  const agent = new TestAgent(async (ctx) => {
    await ctx.run('work', () => seen.push('work')).finally(() => seen.push(ctx.attempt));
  });
  expect(await agent.crashAfter('work').send('go')).toMatchObject({
    status: 'handled',
    errors: [],
  });
  expect(seen).toEqual(['work', 2]);
});

test('a handler gets its sender and settings, and may send a file', async () => {
  const agent = new TestAgent(
    (ctx) =>
      ctx.media.replyWithFile(
        import.meta.filename,
        `${ctx.config.model} ${ctx.messages[0].thread}`,
      ),
    { config: { model: 'small' } },
  );
  await agent.send('go', { from: 'ann', thread: 'work' });
  expect(agent.sent).toMatchObject([
    { to: ['ann'], text: 'small work', attachments: [{ fileName: 'test-agent.test.ts' }] },
  ]);
});

test('a mistake in a test is named, and a stuck handler does not hang it', async () => {
  const agent = new TestAgent(publish, { answers });
  await agent.send('go');
  await expect(agent.approve('pub')).rejects.toThrow(/open waits are "publish"/);
  await expect(agent.answer('publish', 'approve')).rejects.toThrow(/Only approve or reject/);
  await expect(agent.fail('publish', 'timeout')).rejects.toThrow(/move the clock/);
  await expect(agent.advance('soon')).rejects.toThrow(/The duration is "soon"/);
  await expect(new TestAgent(publish, { answers: { ann: 7 } }).send('go')).rejects.toThrow(
    /answer to "review" is 7/,
  );
  await expect(new TestAgent(() => 1).crashAfterEachStep('go')).rejects.toThrow(/stored no step/);
  const stuck = new TestAgent((ctx) => ctx.run('outer', () => ctx.sleep('inner', '1h')), {
    stuckAfter: 20,
  });
  await expect(stuck.send('go')).rejects.toThrow(/20ms of real time.*inner/);
});
