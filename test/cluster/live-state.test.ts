import { quietTelemetry } from '@waggle/telemetry';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { openLiveState } from '../../libs/server/live-state/src/index.ts';
import { anyRedis } from '../harness/redis-server.ts';
import { until } from '../harness/until.ts';
import { need, suiteSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
const T = 1_800_000_000_000;

describe.each(['memory', 'redis'])('the contract, in %s', (form) => {
  /** Two replicas' views of one state. */
  const views = [];
  beforeAll(async () => {
    const url = form === 'redis' ? await anyRedis(sandbox) : undefined;
    if (form === 'redis' && !url) return;
    views.push(await openLiveState({ url }, quietTelemetry()));
    views.push(url ? await openLiveState({ url }, quietTelemetry()) : views[0]);
    sandbox.onClose(() => views.map((view) => view.close()));
  });
  beforeEach(async (context) => {
    need(context, views.length > 0, 'Docker, or redis-server on PATH');
    await until(
      'it is connected',
      async () => !(await views[0].whyNotShared()) === (form === 'redis'),
    );
  });
  const charge = async (key, count, atMs, view = 0) =>
    (await views[view].charge([{ key, count, limit: 10, atMs }]))[0];

  test('replicas admit exactly the limit between them', async () => {
    const all = await Promise.all(Array.from({ length: 8 }, (_, i) => charge('a', 3, T, i % 2)));
    expect(all.reduce((sum, { admitted }) => sum + admitted, 0)).toBe(10);
    expect(await charge('other', 1, T)).toEqual({ admitted: 1, retryAfterMs: 0 });
  });

  test('no minute admits more, and the retry time is the first that works', async () => {
    await charge('b', 4, T + 1000);
    expect(await charge('b', 9, T + 30_000)).toEqual({ admitted: 6, retryAfterMs: 33_000 });
    expect((await charge('b', 1, T + 62_999)).admitted).toBe(0);
    expect((await charge('b', 9, T + 63_000)).admitted).toBe(4);
  });

  test('a charge with the id of an earlier one costs nothing, on any replica', async () => {
    const once = { key: 'd', count: 6, limit: 10, atMs: T, id: 'batch' };
    for (const view of views)
      expect(await view.charge([once])).toEqual([{ admitted: 6, retryAfterMs: 0 }]);
    expect((await charge('d', 9, T)).admitted).toBe(4);
  });

  test('only what is admitted counts, against its own limit and against the global one', async () => {
    const charges = [
      ['e', 50],
      ['f', 10],
    ].map(([key, count]) => ({ key, count, limit: 10, atMs: T }));
    expect(await views[0].charge(charges, 15)).toMatchObject([
      { admitted: 10 },
      { admitted: 5, overGlobal: true },
    ]);
    expect((await charge('f', 9, T, 1)).admitted).toBe(5);
  });

  test('charges in one call apply in order', async () => {
    const charges = [6, 6].map((count) => ({ key: 'c', count, limit: 10, atMs: T }));
    expect((await views[0].charge(charges)).map(({ admitted }) => admitted)).toEqual([6, 4]);
  });

  test("presence is the union of the replicas' lists, and a silent replica's lapses", async () => {
    await views[0].announce('r1', ['ann', 'ben'], 60_000);
    await views[1].announce('r2', ['ben', 'cat'], 60_000);
    await views[0].announce('r1', [], 60_000);
    expect(await views[0].present()).toEqual(new Set(['ben', 'cat']));
    await views[1].announce('r2', ['cat'], 20);
    await until('it has lapsed', async () => (await views[0].present()).size === 0);
  });

  test('an append lengthens a value, leaves earlier reads as they were, and makes no value', async () => {
    await views[0].append('log', Uint8Array.of(9), 60_000);
    expect(await views[1].get('log')).toBeUndefined();
    await views[0].put('log', Uint8Array.of(0), 60_000);
    const reads = [];
    for (let i = 1; i <= 5; i++) {
      await views[i % 2].append('log', Uint8Array.of(250 + i), 60_000);
      reads.push(await views[0].get('log'));
    }
    expect(reads.map((read) => [...read])).toEqual(
      [2, 3, 4, 5, 6].map((length) => [0, 251, 252, 253, 254, 255].slice(0, length)),
    );
    await views[0].append('log', Uint8Array.of(1), 20);
    await until('it has lapsed', async () => !(await views[1].get('log')));
  });

  test('a value is shared byte for byte, until it is deleted or lapses', async () => {
    const bytes = [0, 255, 13, 10];
    await views[0].put('s', Uint8Array.from(bytes), 60_000);
    expect([...(await views[1].get('s'))]).toEqual(bytes);
    await views[1].put('s', undefined, 60_000);
    expect(await views[0].get('s')).toBeUndefined();
    await views[0].put('s', Uint8Array.from(bytes), 20);
    await until('it has lapsed', async () => !(await views[1].get('s')));
  });
});
