import { Entry, Stage } from '@waggle/protocol';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ConversationTail } from './conversation-tail.ts';

const member = fc.constantFrom('me', 'ann', 'ben');
const step = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.record({
      sender: member,
      verdict: fc.constantFrom(Stage.QUEUED, Stage.QUEUED, Stage.HELD),
    }),
  },
  fc.record({ release: fc.nat() }),
  fc.record({ trim: fc.nat() }),
  fc.record({ refill: fc.nat(12) }),
);
const query = fc.record({ othersBefore: fc.nat(70), limit: fc.nat(12), horizonMs: fc.nat(30) });
const isVisible = ({ sender, recipients }) =>
  sender === 'me' || recipients[0].verdict === Stage.QUEUED;

test('a tail gives the history that the whole conversation does, or says that it cannot', () => {
  let answered = 0;
  const property = fc.property(
    fc.array(step, { maxLength: 70, size: 'max' }),
    query,
    (steps, { othersBefore, limit, horizonMs }) => {
      const tail = new ConversationTail();
      const all = [];
      const add = (fields) => {
        const entry = Entry.create({ ordinal: all.length + 1, atMs: all.length, ...fields });
        all.push({ ...entry, routing: structuredClone(entry.content?.value.routing) });
        tail.add(entry);
      };
      add({ opened: {} });
      for (const { sender, verdict, release, trim, refill } of steps) {
        if (sender)
          add({
            content: {
              $case: 'posted',
              value: { routing: { sender, recipients: [{ principal: 'me', verdict }] } },
            },
          });
        else if (trim !== undefined) tail.trimBefore(1 + (trim % all.length));
        else if (refill !== undefined)
          tail.prepend(structuredClone(all.slice(Math.max(0, tail.first - 1 - refill))));
        else {
          const { ordinal, routing } = all[release % all.length];
          if (routing) routing.recipients[0].verdict = Stage.QUEUED;
          add({
            content: {
              $case: 'ruled',
              value: { hold: { ordinal, recipient: 'me' }, stage: Stage.QUEUED },
            },
          });
        }
      }
      const visible = all.filter(
        ({ ordinal, atMs, routing }) =>
          routing &&
          atMs >= horizonMs &&
          isVisible(routing) &&
          (ordinal < othersBefore || routing.sender === 'me'),
      );
      const selected = tail.select({
        viewer: 'me',
        othersBefore,
        last: all.length,
        limit,
        horizonMs,
        isVisible,
      });
      if (!selected) return void expect(tail.isWhole).toBe(false);
      answered++;
      expect(selected).toEqual(
        visible.slice(Math.max(0, visible.length - limit)).map(({ ordinal }) => ordinal),
      );
    },
  );
  fc.assert(property, { seed: 18, numRuns: 1000 });
  expect(answered).toBeGreaterThan(400);
});
