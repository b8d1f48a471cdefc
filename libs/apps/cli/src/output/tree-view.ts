/** Draws everything that one request set off, a message on each line. */

import { isoTime } from '@waggle/api';
import { askRoleName, formatDuration } from '@waggle/model';
import { type RecipientTrace, Stage, TraceResponse, type TreeNode } from '@waggle/protocol';
import { recipientsText } from './message-view.ts';
import { paint, plural, safeLine, table } from './terminal.ts';
import { isOpen, stageText, waitText } from './trace-view.ts';

/** A deeper message shows its depth as a number, because more indentation would widen every line. */
const MAX_INDENTED_DEPTH = 10;
const HEADING = ['MESSAGE', 'ROLE', 'STAGE', 'SENT', 'TOOK', 'ID', 'DETAIL'];

interface Line {
  readonly trace: TraceResponse;
  readonly depth: number;
  /** The vertical lines of its ancestors. */
  readonly indent: string;
  readonly isLast: boolean;
}

/** `nodes` has the request first. */
export function treeText(nodes: TreeNode[], truncated: boolean, nowMs = Date.now()): string {
  const startMs = nodes[0]?.trace?.createdMs ?? nowMs;
  const rows = Array.from(depthFirst(nodes), (line) => {
    const { id, sender, recipients, askRole, createdMs } = line.trace;
    const to = recipientsText(recipients.map(({ handle }) => handle)) || 'nobody';
    return [
      branch(line) + safeLine(`${sender} → ${to}`),
      askRole ? askRoleName(askRole) : '',
      stagesText(recipients),
      `+${formatDuration(Math.max(0, createdMs - startMs))}`,
      timeTaken(line.trace, nowMs),
      paint('dim', id),
      detail(recipients),
    ];
  });
  const open = nodes.filter(({ trace }) => trace?.recipients.some(({ stage }) => isOpen(stage)));
  const lines = [
    table(rows, HEADING),
    '',
    `${plural(nodes.length, 'message')} since ${isoTime(startMs)}, ${open.length} still open.`,
  ];
  if (truncated)
    lines.push(
      `The tree is truncated at ${plural(nodes.length, 'message')}. Give the id of one of them to see more of what it set off.`,
    );
  return lines.join('\n');
}

/** Yields each message before its children, oldest first. It does not recurse, since a tree can be thousands deep. */
function* depthFirst(nodes: TreeNode[]): Generator<Line> {
  const children = new Map<string, TraceResponse[]>();
  for (const { parentId, trace = TraceResponse.create() } of nodes) {
    const siblings = children.get(parentId) ?? [];
    siblings.push(trace);
    children.set(parentId, siblings);
  }
  const stack: Line[] = [];
  const pushChildren = (id: string, depth: number, indent: string): void => {
    const oldestFirst = (children.get(id) ?? []).sort((a, b) => a.createdMs - b.createdMs);
    for (const [i, trace] of oldestFirst.reverse().entries())
      stack.push({ trace, depth, indent, isLast: i === 0 });
  };
  pushChildren('', 0, '');
  for (let line = stack.pop(); line; line = stack.pop()) {
    yield line;
    const { trace, depth, indent, isLast } = line;
    const added = depth === 0 || depth >= MAX_INDENTED_DEPTH ? '' : isLast ? '   ' : '│  ';
    pushChildren(trace.id, depth + 1, indent + added);
  }
}

function branch({ depth, indent, isLast }: Line): string {
  if (depth === 0) return '';
  return paint(
    'dim',
    indent + (depth > MAX_INDENTED_DEPTH ? `[${depth}] ` : isLast ? '└─ ' : '├─ '),
  );
}

function stagesText(recipients: RecipientTrace[]): string {
  const counts = new Map<Stage, number>();
  for (const { stage } of recipients) counts.set(stage, (counts.get(stage) ?? 0) + 1);
  return Array.from(counts, ([stage, count]) =>
    counts.size > 1 ? `${count} ${stageText(stage)}` : stageText(stage),
  ).join(', ');
}

function timeTaken({ createdMs, recipients }: TraceResponse, nowMs: number): string {
  if (recipients.some(({ stage }) => isOpen(stage)))
    return `${formatDuration(Math.max(0, nowMs - createdMs))} so far`;
  const endMs = Math.max(createdMs, ...recipients.map(({ events }) => events.at(-1)?.atMs ?? 0));
  return formatDuration(endMs - createdMs);
}

/** What the message's turn waits for, or else why it has not been handled. */
function detail(recipients: RecipientTrace[]): string {
  const { waits: [wait] = [], waitCount = 0 } =
    recipients.find(({ waits }) => waits.length > 0) ?? {};
  if (wait)
    return `It waits for ${waitText(wait)}${waitCount > 1 ? `, and ${waitCount - 1} more` : ''}.`;
  return safeLine(recipients.find(({ stage }) => stage !== Stage.HANDLED)?.reason ?? '');
}
