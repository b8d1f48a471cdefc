/** Shows everything that a message set off, and lets an owner cancel it. */
import type { ApiTree, ApiTreeNode } from '@waggle/api';
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { call, url } from '../api.ts';
import { Action } from '../components/action.tsx';
import { Card, State } from '../components/display.tsx';
import { count, duration, names } from '../format.ts';
import { useGet } from '../live.ts';
import { Waits } from './waits.tsx';

const MAX_ROWS = 200;
const MAX_RECIPIENTS = 4;
/** Deeper rows are indented no further, so that they still fit on a phone. */
const MAX_INDENT = 8;
const OPEN_STAGES = ['held', 'queued', 'in_progress', 'waiting'];

interface BranchProps {
  nodes: ApiTreeNode[];
  parentId: string | null;
  depth: number;
  /** When the request was sent. */
  startMs: number;
}

export function Tree({ id, onCancelled }: { id: string; onCancelled(): void }): JSX.Element | null {
  const { data, refresh } = useGet<ApiTree>(url`/messages/${id}/tree`);
  const [outcome, setOutcome] = useState('');
  const [root] = data?.nodes ?? [];
  if (!data || !root) return null;
  const { nodes, truncated } = data;
  const canCancel = truncated || nodes.some(isOpen);
  if (nodes.length === 1 && !canCancel && !outcome) return null;
  // The bus gives the nodes level by level, so the first of them are the top of the tree.
  const shown = nodes.slice(0, MAX_ROWS).sort((a, b) => a.created.localeCompare(b.created));

  const cancel = async (): Promise<void> => {
    const done = await call<{ cancelled: number; truncated: boolean }>(
      url`POST /messages/${id}/cancel`,
    );
    const stopped =
      done.cancelled === 1 ? '1 message was' : `${count(done.cancelled)} messages were`;
    setOutcome(`${stopped} cancelled.${done.truncated ? ' Cancel again to stop the rest.' : ''}`);
    refresh();
    onCancelled();
  };
  return (
    <Card
      title="What it set off"
      aside={
        <div class="actions">
          <span role="status">{outcome}</span>
          {canCancel && (
            <Action ask="Stop this message, and everything that it set off?" run={cancel}>
              Cancel
            </Action>
          )}
        </div>
      }
    >
      <div class="tree">
        <Branch nodes={shown} parentId={null} depth={0} startMs={Date.parse(root.created)} />
      </div>
      {nodes.length > MAX_ROWS && (
        <footer>
          These are {MAX_ROWS} of {truncated && 'over '}
          {count(nodes.length)} messages. Open one to see what is below it.
        </footer>
      )}
    </Card>
  );
}

function isOpen({ recipients }: ApiTreeNode): boolean {
  return recipients.some(({ stage }) => OPEN_STAGES.includes(stage));
}

function Branch({ nodes, parentId, depth, startMs }: BranchProps): JSX.Element | null {
  const children = nodes.filter((node) => node.parentId === parentId);
  if (children.length === 0) return null;
  return (
    <ol class={depth > 0 && depth <= MAX_INDENT ? 'indented' : undefined}>
      {children.map((node) => (
        <li key={node.id}>
          <Row node={node} startMs={startMs} />
          <Branch nodes={nodes} parentId={node.id} depth={depth + 1} startMs={startMs} />
        </li>
      ))}
    </ol>
  );
}

function Row({ node, startMs }: { node: ApiTreeNode; startMs: number }): JSX.Element {
  const { id, from, created, askRole, recipients } = node;
  const shown = recipients.slice(0, MAX_RECIPIENTS);
  const sentMs = Date.parse(created);
  const lastMs = Math.max(
    sentMs,
    ...recipients.map(({ events }) => Date.parse(events.at(-1)?.at ?? created)),
  );
  return (
    <>
      <p>
        <a href={`#/trace/${id}`}>
          {from} →{' '}
          {names(
            recipients.map(({ handle }) => handle),
            MAX_RECIPIENTS,
          )}
        </a>
        {askRole && <span class="badge">{askRole}</span>}
        {[...new Set(recipients.map(({ stage }) => stage))].map((stage) => (
          <State key={stage} of={stage} />
        ))}
        <time dateTime={created} title={created}>
          sent +{duration(Math.max(0, sentMs - startMs))}
          {!isOpen(node) && `, took ${duration(lastMs - sentMs)}`}
        </time>
      </p>
      {shown.map(
        ({ handle, waits, waitCount }) =>
          waitCount > 0 && <Waits key={handle} of={waits} total={waitCount} />,
      )}
    </>
  );
}
