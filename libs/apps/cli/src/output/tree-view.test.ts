import { AskRole, Stage, StepKind, TreeNode } from '@waggle/protocol';
import { expect, test } from 'vitest';
import { treeText } from './tree-view.ts';

function node(id: string, parentId: string, createdMs: number, recipient = {}, more = {}) {
  const events = [{ atMs: createdMs + 5 }];
  const recipients = [{ handle: 'b', stage: Stage.HANDLED, events, ...recipient }];
  return TreeNode.create({ parentId, trace: { id, sender: 'a', createdMs, recipients, ...more } });
}

test('each message is drawn under its cause, oldest first, with its stage and times', () => {
  const waits = [{ kind: StepKind.ASK, name: 'facts\x1b[2J', to: 'b' }];
  const nodes = [
    node('root', '', 0, { stage: Stage.WAITING, waits, waitCount: 2 }),
    node('late', 'root', 2000, { stage: Stage.DEAD, reason: 'no\nway' }),
    node('early', 'root', 10, {}, { askRole: AskRole.QUESTION }),
    node('reply', 'early', 20, {}, { askRole: AskRole.ANSWER }),
  ];
  expect(treeText(nodes, false, 60_000).split('\n')).toEqual([
    'MESSAGE      ROLE      STAGE    SENT   TOOK       ID     DETAIL',
    'a → b                  waiting  +0ms   1m so far  root   It waits for an answer from b (facts\\x1b[2J), and 1 more.',
    '├─ a → b     question  handled  +10ms  5ms        early',
    '│  └─ a → b  answer    handled  +20ms  5ms        reply',
    '└─ a → b               dead     +2s    5ms        late   no\\nway',
    '',
    '4 messages since 1970-01-01T00:00:00.000Z, 1 still open.',
  ]);
});

test.each([1, 100, 4999])(
  '5,000 messages in chains of %i stay narrow, and truncation is stated',
  (depth) => {
    const nodes = Array.from({ length: 5000 }, (_, i) =>
      node(`m${i}`, i === 0 ? '' : `m${(i - 1) % depth === 0 ? 0 : i - 1}`, i),
    );
    const lines = treeText(nodes, true).split('\n');
    expect(lines.filter((line) => line.includes('a → b'))).toHaveLength(5000);
    expect(Math.max(...lines.map((line) => line.length))).toBeLessThan(100);
    expect(lines[depth + 1]).toContain(depth > 1 ? `[${depth}] a → b` : '├─ a → b');
    expect(lines.at(-1)).toContain('truncated at 5000 messages');
  },
);
