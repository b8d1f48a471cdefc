/** The promises of turns that wait, each checked on `waggle-bus/testing` and on a real bus. */

import { TerminalError, WaitError } from '@waggle/sdk';
import { beforeAll, describe, expect, test } from 'vitest';
import { SingleProcess } from '../harness/single-process.ts';
import { suiteSandbox } from '../harness/vitest.ts';
import { prepareRealBus, type StartSubject, startInMemory } from './two-buses.ts';

const sandbox = suiteSandbox();
const startReal = async () =>
  prepareRealBus(await SingleProcess.start(sandbox, { WAGGLE_DELIVERY_BACKOFF: '10ms' }));

const textOf = (ctx) => ctx.messages[0].text;
const pause = (ctx) => ctx.ask('pause', 'manual', 'May I go on?');
const say = (ctx, text) => ctx.replyProgress(text, { durable: true });

/** Waits until the turn is parked at `pause`, and lets it go on to its end. */
async function resume(sent, status = 'handled') {
  await sent.waitFor('pause');
  await sent.answer('pause', 'yes');
  await sent.reach(status);
}

describe.each([
  ['in memory', async () => startInMemory],
  ['on a real bus', startReal],
])('%s', { concurrent: true }, (_, prepare) => {
  let start: StartSubject;
  beforeAll(async () => {
    start = await prepare();
  });

  /** Runs a handler that lets an error out, and returns what each attempt threw. */
  async function errorsOf(handler) {
    const errors = [];
    const agent = await start((ctx) =>
      handler(ctx).catch((error) => {
        errors.push(error);
        throw error;
      }),
    );
    await (await agent.send('go')).reach('dead');
    return errors;
  }

  test('a name is numbered by its use, and a stored step never runs again', async () => {
    let work = 0;
    const agent = await start(async (ctx) => {
      const parts = [await ctx.run('part#2', () => 'own')];
      for (const word of ['a', 'b']) {
        parts.push(await ctx.run('part', () => ++work));
        parts.push((await ctx.ask('question', 'manual', word)).text);
      }
      await ctx.replyFinal(parts.join());
    });
    const sent = await agent.send('go');
    for (const step of ['question', 'question#2']) {
      await sent.waitFor(step);
      await sent.answer(step, step);
    }
    await sent.reach('handled');
    expect([work, await agent.said()]).toEqual([2, ['own,1,question,2,question#2']]);
  });

  test('a throw stores nothing, and the key is the same on each attempt', async () => {
    const keys = [];
    const agent = await start(async (ctx) => {
      await ctx.run('first', ({ key }) => keys.push(key));
      const attempt = await ctx.run('flaky', ({ key }) => {
        if (keys.push(key) < 4) throw new Error('Not yet.');
        return ctx.attempt;
      });
      await ctx.replyFinal(`attempt ${attempt}`);
    });
    await (await agent.send('go')).reach('handled');
    expect(await agent.said()).toEqual(['attempt 3']);
    expect(keys.map((key) => keys.indexOf(key))).toEqual([0, 1, 1, 1]);
  });

  test('a result is JSON on the first run as on a later one', async () => {
    const runs = [];
    const agent = await start(async (ctx) => {
      const values = [
        undefined,
        null,
        new Date(0),
        { gone: undefined, n: Number.NaN },
        'é'.repeat(300_000),
      ];
      runs.push(await Promise.all(values.map((value) => ctx.run('value', () => value))));
      await pause(ctx);
    });
    await resume(await agent.send('go'));
    const expected = [
      undefined,
      null,
      '1970-01-01T00:00:00.000Z',
      { n: null },
      'é'.repeat(300_000),
    ];
    expect(runs).toEqual([expected, expected]);
    expect(await errorsOf((ctx) => ctx.run('big', () => 1n))).toMatchObject([
      {
        code: 'invalid_input',
        message: expect.stringContaining('"big" cannot be written as JSON'),
      },
    ]);
  });

  test('steps may be added, removed and reordered while a turn waits', async () => {
    const step = (ctx, name, version) => ctx.run(name, () => `${version} ${name}`);
    const agent = await start(async (ctx) => {
      for (const name of ['a', 'removed', 'b']) await step(ctx, name, 'old');
      await pause(ctx);
    });
    const sent = await agent.send('go');
    await sent.waitFor('pause');
    await agent.replaceHandler(async (ctx) => {
      const parts = [await step(ctx, 'added', 'new'), (await pause(ctx)).text];
      await ctx.replyFinal(
        [...parts, await step(ctx, 'b', 'new'), await step(ctx, 'a', 'new')].join(),
      );
    });
    await resume(sent);
    expect(await agent.said()).toEqual(['new added,yes,old b,old a']);
  });

  test('a name that now belongs to another kind of call is a terminal error', async () => {
    const errors = [];
    const agent = await start(pause);
    const sent = await agent.send('go');
    await sent.waitFor('pause');
    await agent.replaceHandler((ctx) =>
      ctx.sleep('pause', 1).catch((error) => {
        errors.push(error);
        throw error;
      }),
    );
    await resume(sent, 'dead');
    expect(errors).toEqual([expect.any(TerminalError)]);
    expect(errors[0].message).toMatch(/"pause" was stored by ask, and is now used by sleep/);
  });

  test('a race has the same winner after a resume, also if its branches show progress', async () => {
    const winners = [];
    const agent = await start(async (ctx) => {
      const racers = [
        ctx.ask('slow', 'manual', 'One?'),
        ctx.turn.setTool('Asking').then(() => ctx.ask('quick', 'manual', 'Two?')),
      ];
      winners.push((await Promise.race(racers)).text);
      await Promise.all(racers);
      await pause(ctx);
    });
    const sent = await agent.send('go');
    await sent.answer('quick', 'quick');
    await sent.waitFor('slow');
    await sent.answer('slow', 'slow');
    await resume(sent);
    expect(winners.length).toBeGreaterThan(1);
    expect(new Set(winners)).toEqual(new Set(['quick']));
  });

  test('a turn that is parked during its own work goes on when it reaches a stored step', async () => {
    const agent = await start(async (ctx) => {
      void ctx.sleep('reminder', '1d');
      for (let tick = 0; tick < 2; tick++) await new Promise(setImmediate);
      await ctx.replyFinal((await pause(ctx)).text);
    });
    const sent = await agent.send('go');
    await sent.waitFor('reminder', 'pause');
    await sent.answer('pause', 'yes');
    await sent.reach('handled');
  });

  test('a resumed turn has the same messages and history, and later messages wait for it', async () => {
    const seen = [];
    const agent = await start(async (ctx) => {
      seen.push(
        `${ctx.attempt}: ${ctx.history.map(({ text }) => text)} | ${ctx.messages.map(({ text }) => text)}`,
      );
      if (textOf(ctx) === 'wait') await say(ctx, 'working').then(() => pause(ctx));
      await ctx.replyFinal('ok');
    });
    await (await agent.send('first')).reach('handled');
    const sent = await agent.send('wait');
    await sent.waitFor('pause');
    const later = await agent.send('later');
    await later.reach('queued');
    await resume(sent);
    await later.reach('handled');
    expect(seen).toEqual([
      '1:  | first',
      '1: first,ok | wait',
      '1: first,ok | wait',
      '1: first,ok,wait,working,ok | later',
    ]);
  });

  test('a send is made once, in a loop too, and even if its text differs on each run', async () => {
    let runs = 0;
    const agent = await start(async (ctx) => {
      const run = ++runs;
      await say(ctx, `began in run ${run}`);
      for (let lap = 0; lap < 2; lap++) {
        await say(ctx, 'tick');
        await say(ctx, 'tick');
        await ctx.sendContextualMessage('user', `lap ${lap} in run ${run}`);
        await ctx.ask('lap', 'manual', 'Again?');
      }
    });
    const sent = await agent.send('go');
    for (const step of ['lap', 'lap#2']) {
      await sent.waitFor(step);
      await sent.answer(step, 'yes');
    }
    await sent.reach('handled');
    expect((await agent.said()).join()).toBe(
      'began in run 1,tick,tick,lap 0 in run 1,tick,tick,lap 1 in run 2',
    );
  });

  test("a send that is made beside the turn's first step is made once", async () => {
    const agent = await start((ctx) =>
      Promise.all([ctx.sendContextualMessage('user', 'asking'), pause(ctx)]),
    );
    await resume(await agent.send('go'));
    expect(await agent.said()).toEqual(['asking']);
  });

  test('questions run side by side, and each typed error is given again on a later run', async () => {
    const runs = [];
    const agent = await start(async (ctx) => {
      const asked = [
        ...['echo', 'silent', 'broken', 'theirs', 'nobody', 'manual'].map((to) =>
          ctx.ask(to, to, 'hello'),
        ),
        ctx.ask('late', 'manual', 'hello', { timeout: 200 }),
      ];
      const describe = (error) => error instanceof WaitError && `${error.step} ${error.code}`;
      runs.push(
        await Promise.all(
          asked.map((one) => one.then(({ from, text }) => `${from} ${text}`, describe)),
        ),
      );
      await pause(ctx);
    });
    const sent = await agent.send('go');
    await sent.expire('manual');
    await agent.advance(200);
    await resume(sent);
    const expected = [
      'echo HELLO',
      'silent unanswered',
      'broken dead_lettered',
      'theirs rejected',
      'nobody not_found',
      'manual expired',
      'late timeout',
    ];
    expect(runs).toEqual([expected, expected]);
  });

  test('a WaitError or a TerminalError is not retried, and any other error is', async () => {
    expect(await errorsOf((ctx) => ctx.ask('q', 'silent', 'Well?'))).toEqual([
      expect.any(WaitError),
    ]);
    expect(await errorsOf(() => Promise.reject(new TerminalError('No.')))).toHaveLength(1);
    expect(await errorsOf(() => Promise.reject(new Error('No.')))).toHaveLength(5);
  });

  test('an approval is approved, rejected, or not approved at its timeout', async () => {
    const decisions = [];
    const agent = await start(async (ctx) => {
      const decided = [await ctx.approve('a', 'user', 'A?'), await ctx.approve('b', 'user', 'B?')];
      decisions.push(...decided, await ctx.approve('c', 'user', 'C?', { timeout: 200 }));
    });
    const sent = await agent.send('go');
    await sent.decide('a', true, '');
    await sent.decide('b', false, 'Too dear.');
    await agent.advance(200);
    await sent.reach('handled');
    expect(decisions).toEqual([
      { approved: true, by: 'user', note: '' },
      { approved: false, by: 'user', note: 'Too dear.' },
      { approved: false, by: null, note: 'Nobody decided in time.' },
    ]);
  });

  test('the next message is handled with the turn, and a wait for one times out', async () => {
    const agent = await start(async (ctx) => {
      await say(ctx, 'Where?');
      const { text } = await ctx.nextMessage('city');
      const error = await ctx.nextMessage('day', { timeout: 200 }).catch((caught) => caught);
      await ctx.replyFinal(`${textOf(ctx)} ${text}: ${error.code}. ${error.message}`);
    });
    await (await agent.send('book')).waitFor('city');
    const city = await agent.send('Oslo');
    await agent.advance(200);
    await city.reach('handled');
    expect(await agent.said()).toEqual([
      'Where?',
      'book Oslo: timeout. No message came within 200ms.',
    ]);
  });

  test('a sleep ends at the time that its first call fixed', async () => {
    let runs = 0;
    const agent = await start((ctx) =>
      Promise.all([ctx.sleep('nap', runs++ ? '1d' : 500), pause(ctx), ctx.sleep('none', 0)]),
    );
    const sent = await agent.send('go');
    await sent.answer('pause', 'yes');
    await agent.advance(500);
    await sent.reach('handled');
  });

  test('a caller that asks again with the same key gets the same answer', async () => {
    let turns = 0;
    const agent = await start((ctx) => ctx.replyFinal(`${ctx.messages[0].expects} ${++turns}`));
    const answers = [];
    for (const key of ['a', 'a', 'b']) answers.push(await agent.ask('Well?', key));
    expect(answers).toEqual(['answer 1', 'answer 1', 'answer 2']);
  });

  test.each([
    [
      /"one#1001", the turn has 1001 steps, over the limit of 1000/,
      (ctx) => Promise.all(Array.from({ length: 1001 }, () => ctx.run('one', () => 1))),
    ],
    [
      /"large", the turn has \d+ bytes, over the limit of 16 MiB/,
      async (ctx) => {
        await ctx.run('small', () => 'x'.repeat(1000));
        await ctx.run('large', () => 'x'.repeat(16 * 2 ** 20 - 500));
      },
    ],
    [/wait of 31d is longer than retention, which is 30d/, (ctx) => ctx.sleep('long', '31d')],
  ])('a limit is refused by name, and not retried: %s', async (message, handler) => {
    expect(await errorsOf(handler)).toMatchObject([
      { code: 'over_limit', message: expect.stringMatching(message) },
    ]);
  });

  const countTurns = async (ctx) => {
    const { metadata, messages } = ctx.session;
    metadata.turns = (metadata.turns ?? 0) + 1;
    if (textOf(ctx) === 'wait') await pause(ctx);
    if (textOf(ctx) === 'sleep') await ctx.sleep('nap', 3100);
    if (textOf(ctx) === 'fail' && ctx.attempt === 1) throw new Error('Once.');
    if (textOf(ctx) !== 'quiet')
      await ctx.replyFinal(`turn ${metadata.turns} of ${messages.length}`);
  };

  test('a session counts a resumed or a retried turn once', async () => {
    const agent = await start(countTurns, { sessions: { enabled: true } });
    await resume(await agent.send('wait'));
    for (const text of ['fail', 'quiet', 'last']) await (await agent.send(text)).reach('handled');
    expect(await agent.said()).toEqual(['turn 1 of 1', 'turn 2 of 3', 'turn 4 of 6']);
  });

  // This runs alone, so that the other tests' load cannot leave the session idle between its turns.
  test('a session outlasts a wait longer than its idle timeout', {
    concurrent: false,
  }, async () => {
    const agent = await start(countTurns, { sessions: { enabled: true, idleTimeoutMs: 3000 } });
    await (await agent.send('first')).reach('handled');
    const sent = await agent.send('sleep');
    await agent.advance(3100);
    await sent.reach('handled');
    expect(await agent.said()).toEqual(['turn 1 of 1', 'turn 2 of 3']);
  });

  test('a stream is sent whole as the final reply', async () => {
    async function* words() {
      yield* ['from ', 'an iterable'];
    }
    const bytes = [...Buffer.from('from a café')].map((byte) => Uint8Array.of(byte));
    const agent = await start((ctx) =>
      ctx.stream(textOf(ctx) === 'words' ? words() : ReadableStream.from(bytes)),
    );
    for (const text of ['words', 'bytes']) await (await agent.send(text)).reach('handled');
    expect(await agent.said()).toEqual(['from an iterable', 'from a café']);
  });
});
