/** Runs the ledger over a stream in memory, which counts what is read from it. */
import { setImmediate as untilIdle } from 'node:timers/promises';
import { append, compareKeys, keyedMessageId } from '@waggle/model';
import { encode, IndexEntry, LedgerRecord, Receipt, Stage } from '@waggle/protocol';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { handledSources } from '../calls/handled-sources.ts';
import { mergeInOrder } from '../calls/merge-in-order.ts';
import { findEntry } from './find-entry.ts';
import { Ledger } from './ledger.ts';

vi.mock('@waggle/bus', () => ({
  ledgerStream: () => ({ stream: 'ledger' }),
  store: async (bus, subject, data) => bus.store(subject, data),
  listSubjects: async (bus, _, pattern) => bus.list(pattern.slice(0, -1)),
  readSubject: async (bus, _, subject) => bus.read(bus.on(subject)),
  // The replica that answers lacks the newest record.
  readPage: async (bus, _, { next_by_subj }) =>
    bus.read(bus.on(next_by_subj).filter(({ sequence }) => sequence < bus.sequence)),
  readRecord: async (bus, _, at) => bus.read(bus.records.filter((one) => one.sequence === at))[0],
  async *readRange(bus, _, after, through, subject) {
    yield bus.read(
      bus.on(subject).filter((one) => one.sequence > after && one.sequence <= through),
    );
  },
}));

const INDEX = /\.(ids|handled-root|handled-node)\./;
const CONVERSATION = 'a'.repeat(16);

class MemoryBus {
  partitions = 1;
  log = { error() {}, warn: ({ err }) => expect.unreachable(String(err)) };
  records = [];
  sequence = 0;
  /** Stores only what a release without the indexes would. */
  isEarlierRelease = false;
  cost = { reads: 0, listed: 0, handledBytes: 0 };
  private bySubject = new Map();
  manager = {
    streams: {
      getMessage: async (_, { last_by_subj }) => {
        const [last] = this.read(this.on(last_by_subj).slice(-1));
        return last && { seq: last.sequence, data: last.data };
      },
    },
  };

  store(subject, data) {
    if (this.isEarlierRelease && INDEX.test(subject)) return 0;
    if (this.isEarlierRelease && subject.includes('.handled.'))
      data = encode(LedgerRecord, { ...LedgerRecord.decode(data), times: undefined });
    const record = { subject, data, sequence: ++this.sequence, timeMs: this.sequence };
    this.records.push(record);
    append(this.bySubject, subject, record);
    return record.sequence;
  }

  on(subject) {
    return this.bySubject.get(subject) ?? [];
  }

  read(records) {
    this.cost.reads++;
    for (const { subject, data } of records)
      if (subject.includes('.handled')) this.cost.handledBytes += data.length;
    return records;
  }

  list(prefix) {
    const subjects = [...this.bySubject.keys()].filter((subject) => subject.startsWith(prefix));
    this.cost.listed += subjects.length;
    return subjects;
  }

  replace(records) {
    this.records = records;
    this.bySubject.clear();
    for (const record of records) append(this.bySubject, record.subject, record);
  }

  /** Removes or garbles every `nth` record of the indexes. */
  damageIndexes(nth, how) {
    let count = 0;
    this.replace(
      this.records.flatMap((record) => {
        if (!INDEX.test(record.subject) || ++count % nth > 0) return record;
        return how === 'remove' ? [] : { ...record, data: Buffer.from([10, 255]) };
      }),
    );
  }

  async costOf(work) {
    await untilIdle();
    this.cost = { reads: 0, listed: 0, handledBytes: 0 };
    await work();
    return { ...this.cost };
  }
}

async function checkpoint(ledger) {
  await ledger.snapshot()(new AbortController().signal);
  await untilIdle();
}

describe('finding an id', () => {
  const keyed = (key) => keyedMessageId(CONVERSATION, 'ann', String(key));
  const timed = (ordinal, ms) =>
    keyed(ordinal).replace(
      '-',
      `-${Math.floor(ms / 1000)
        .toString(32)
        .padStart(7, '0')}`,
    );

  async function fill(bus, first, count, idOf = keyed, timeOf = (ordinal) => ordinal) {
    const ledger = new Ledger(bus, 0);
    const { routing } = IndexEntry.create({ routing: {} });
    for (let ordinal = first; ordinal < first + count; ordinal++) {
      const location = { ordinal, atMs: timeOf(ordinal), sequence: 1, index: 0, origin: 0 };
      ledger.addEntry(CONVERSATION, { ...location, routing: { ...routing, id: idOf(ordinal) } });
      if (ordinal % 3001 === 0) await checkpoint(ledger);
    }
    return ledger;
  }

  test('a message in a steady conversation is found by its time with one read', async () => {
    const bus = new MemoryBus();
    const ledger = await fill(
      bus,
      1,
      10_000,
      (i) => timed(i, 700 * i),
      (i) => 700 * i,
    );
    const find = async () =>
      expect(await findEntry(ledger, timed(2000, 700 * 2000))).toMatchObject({ ordinal: 2000 });
    expect((await bus.costOf(find)).reads).toBe(1);
  });

  test('any message is found, however uneven the conversation and however wrong its time', async () => {
    const property = fc.asyncProperty(
      fc.integer({ min: 1, max: 5000 }),
      fc.nat(),
      fc.constantFrom(0, 0.5, 1, 3),
      fc.option(fc.nat()),
      async (count, pick, power, wrong) => {
        const [wanted, timeOf] = [1 + (pick % count), (i) => Math.round(1000 * i ** power)];
        const id = timed(wanted, wrong ?? timeOf(wanted) % 2 ** 40);
        const ledger = await fill(
          new MemoryBus(),
          1,
          count,
          (i) => (i === wanted ? id : ''),
          timeOf,
        );
        for (let i = 0; i < pick % 3; i++) await checkpoint(ledger);
        expect((await findEntry(ledger, id))?.ordinal).toBe(wanted);
      },
    );
    await fc.assert(property, { seed: 3, numRuns: 40 });
  });

  test('the newest message with a key is found, whatever has become of the index', async () => {
    const property = fc.asyncProperty(
      fc.record({
        first: fc.constantFrom(1, 2040, 23_000, 2 ** 31 - 9000),
        owners: fc.array(fc.tuple(fc.integer({ min: 1, max: 6000 }), fc.boolean()), {
          minLength: 1,
          maxLength: 3,
        }),
        keys: fc.integer({ min: 1000, max: 20_000 }),
        damage: fc.tuple(fc.integer({ min: 1, max: 5 }), fc.constantFrom('remove', 'garble')),
        purged: fc.nat(60),
        picks: fc.array(fc.nat(), { minLength: 5, maxLength: 5 }),
      }),
      async ({ first, owners, keys, damage, purged, picks }) => {
        const bus = new MemoryBus();
        let [ledger, next] = [undefined, first];
        for (const [count, isEarlierRelease] of owners) {
          bus.isEarlierRelease = isEarlierRelease;
          ledger = await fill(bus, next, count, (ordinal) => keyed(ordinal % keys));
          await checkpoint(ledger);
          next += count;
        }
        bus.isEarlierRelease = false;
        await checkpoint(ledger);
        const check = async () => {
          const stored = bus.records
            .filter(({ subject }) => subject.includes('.entries.'))
            .flatMap(({ data }) => LedgerRecord.decode(data).entries);
          for (const id of [keyed('absent'), ...picks.map((pick) => keyed(pick % keys))])
            expect(await findEntry(ledger, id)).toEqual(
              stored.findLast(({ routing }) => routing.id === id),
            );
        };
        await check();
        bus.damageIndexes(...damage);
        bus.replace(bus.records.slice(purged));
        await check();
      },
    );
    await fc.assert(property, { seed: 5, numRuns: 12 });
  });

  test('a page that was not yet full when its block was indexed is still searched', async () => {
    const bus = new MemoryBus();
    await checkpoint(await fill(bus, 1, 1000));
    await checkpoint(await fill(bus, 1200, 1000));
    expect(bus.on(`ledger.0.ids.${CONVERSATION}.1.0.0`)).toHaveLength(1);
    await checkpoint(await fill(bus, 1001, 199));
    for (const ordinal of [1001, 1100, 1199])
      expect(await findEntry(new Ledger(bus, 0), keyed(ordinal))).toMatchObject({ ordinal });
  });

  test.each([
    ['as it grows', false, 140_000],
    ['by the first search, if an earlier release wrote it', true, 40_000],
  ])('a long conversation is indexed %s', async (_, isEarlierRelease, count) => {
    const bus = new MemoryBus();
    bus.isEarlierRelease = isEarlierRelease;
    // The conversation completes a block of level 3.
    const first = 2 ** 19 + 5000 - count;
    const ledger = await fill(bus, first, count);
    await checkpoint(ledger);
    bus.isEarlierRelease = false;
    if (isEarlierRelease) await findEntry(ledger, keyed('absent'));
    const property = fc.asyncProperty(fc.integer({ min: 1, max: 2 * count }), async (back) => {
      const ordinal = first + count - back;
      const { reads, listed } = await bus.costOf(async () =>
        expect((await findEntry(ledger, keyed(ordinal)))?.ordinal).toBe(
          ordinal < first ? undefined : ordinal,
        ),
      );
      expect([reads <= 20, listed]).toEqual([true, 0]);
    });
    await fc.assert(property, { seed: 7, numRuns: 40 });
  });

  test('the list of pages follows new pages and retention', async () => {
    const bus = new MemoryBus();
    const ledger = await fill(bus, 1, 4000);
    const pages = (first, last) => Array.from({ length: last - first + 1 }, (_, i) => first + i);
    expect(await ledger.pageNumbers(CONVERSATION)).toEqual(pages(0, 31));
    ledger.addEntry(CONVERSATION, IndexEntry.create({ ordinal: 128 * 90 }));
    for (const _ of [1, 2]) await checkpoint(ledger);
    expect(await ledger.pageNumbers(CONVERSATION)).toEqual([...pages(0, 31), 90]);
    bus.replace(bus.records.slice(3));
    expect(await ledger.pageNumbers(CONVERSATION)).toEqual([...pages(3, 31), 90]);
  });
});

describe('listing what was handled', () => {
  function addMessage(ledger, key) {
    const { conversation, ordinal, atMs } = key;
    ledger.addEntry(conversation, { ordinal, atMs, sequence: 1, index: 0, origin: 0 });
  }

  const template = Receipt.create({ agent: 'bob', stage: Stage.HANDLED, run: {} });

  function handle(ledger, { conversation, ordinal }, fromMs, untilMs) {
    const run = { ...template.run, first: ordinal, last: ordinal, fromMs, untilMs };
    ledger.addReceipt({ ...template, conversation, run });
  }

  async function list(ledger, horizonMs, after, limit) {
    const keys = [];
    const sources = await handledSources(ledger, 'bob', horizonMs, after);
    for await (const { key } of mergeInOrder(ledger, sources, after))
      if (keys.push(key) === limit) break;
    return keys;
  }

  test('pages give each handled message once and in order, whatever has become of the index', async () => {
    const message = fc.record({
      conversation: fc.constantFrom('a', 'b', 'c', 'd'),
      gapMs: fc.nat(3),
      slackMs: fc.constantFrom(0, 0, 5, 200),
      delay: fc.constantFrom(0, 0, 0, 3, 40, 1000),
      times: fc.constantFrom(1, 1, 1, 1, 0, 2),
    });
    const property = fc.asyncProperty(
      fc.record({
        messages: fc.array(message, { minLength: 1, maxLength: 400, size: 'max' }),
        perCheckpoint: fc.constantFrom(1, 2, 50),
        earlierRelease: fc.tuple(fc.nat(400), fc.nat(400)),
        damage: fc.tuple(fc.integer({ min: 1, max: 3 }), fc.constantFrom('remove', 'garble')),
        horizonMs: fc.nat(300),
        limit: fc.integer({ min: 5, max: 100 }),
      }),
      async ({ messages, perCheckpoint, earlierRelease, damage, horizonMs, limit }) => {
        const bus = new MemoryBus();
        const ledger = new Ledger(bus, 0);
        const ordinals = { a: 0, b: 0, c: 0, d: 0 };
        let atMs = 200;
        const sent = messages.map(({ conversation, gapMs, slackMs, delay, times }, i) => {
          atMs += gapMs;
          const key = { atMs, conversation, ordinal: ++ordinals[conversation] };
          addMessage(ledger, key);
          return { key, fromMs: atMs - slackMs, untilMs: atMs + slackMs, due: i + delay, times };
        });
        // A receipt that comes twice is what a replay stores.
        const receipts = sent.flatMap((one) =>
          Array.from({ length: one.times }, (_, i) => ({ ...one, due: one.due + 7 * i })),
        );
        for (const [i, one] of receipts.sort((a, b) => a.due - b.due).entries()) {
          bus.isEarlierRelease = i >= earlierRelease[0] && i < earlierRelease[1];
          handle(ledger, one.key, one.fromMs, one.untilMs);
          if (i % perCheckpoint === 0) await checkpoint(ledger);
        }
        bus.isEarlierRelease = false;
        const expected = sent
          .filter(({ times, untilMs }) => times > 0 && untilMs >= 200 + horizonMs)
          .map(({ key }) => key)
          .sort(compareKeys);
        const check = async () => {
          const keys = [];
          for (let page = []; keys.length === 0 || page.length > 0; ) {
            page = await list(ledger, 200 + horizonMs, keys.at(-1), limit);
            if (keys.push(...page) === 0 || keys.length > expected.length) break;
          }
          expect(keys).toEqual(expected);
          await untilIdle();
        };
        await check();
        bus.damageIndexes(...damage);
        await check();
        // A restore that copies record by record gives each a new sequence and time.
        const restored = bus.records;
        bus.replace(restored.map((one, i) => ({ ...one, sequence: i + 3, timeMs: 1e6 + i })));
        bus.sequence = restored.length + 2;
        await check();
      },
    );
    await fc.assert(property, { seed: 9, numRuns: 30, endOnFailure: true });
  });

  test.each([
    ['a busy agent', 60_000, 5000, 1, false],
    ['an agent with one message in each checkpoint', 5000, 1, 1, false],
    ['an agent that worked through one backlog', 30_000, 5000, 30_000, false],
    ["an earlier release's agent, once it has been listed", 30_000, 500, 1, true],
  ])(
    'a page reads little of the history of %s',
    async (_, count, perCheckpoint, runLength, isEarlierRelease) => {
      const bus = new MemoryBus();
      bus.isEarlierRelease = isEarlierRelease;
      const ledger = new Ledger(bus, 0);
      const keyOf = (i) => ({
        atMs: i,
        conversation: `c${i % 10}`,
        ordinal: 1 + Math.floor(i / 10),
      });
      for (let i = 0; i < count; i++) {
        addMessage(ledger, keyOf(i));
        const fromMs = i - (i % runLength);
        handle(ledger, keyOf(i), fromMs, fromMs + runLength - 1);
        if (i % perCheckpoint === 0) await checkpoint(ledger);
      }
      bus.isEarlierRelease = false;
      if (isEarlierRelease) await list(ledger, 0, undefined, 1);
      const property = fc.asyncProperty(fc.nat(count - 21), async (start) => {
        const { reads, handledBytes } = await bus.costOf(async () =>
          expect(await list(ledger, 0, keyOf(start), 20)).toEqual(
            Array.from({ length: 20 }, (_, i) => keyOf(start + 1 + i)),
          ),
        );
        expect(reads).toBeLessThan(80);
        expect(handledBytes).toBeLessThan(perCheckpoint === 1 ? 10_000 : 350_000);
      });
      await fc.assert(property, { seed: 13, numRuns: 20 });
    },
  );
});
