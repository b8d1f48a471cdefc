import type { ApiWait } from '@waggle/api';
import type { JSX } from 'preact';
import { Time } from '../components/display.tsx';
import { fromNow } from '../format.ts';

/** `to` is null in a trace of another owner's agent. */
function describe({ kind, to }: ApiWait): string {
  if (kind === 'ask') return to ? `an answer from ${to}` : 'an answer';
  if (kind === 'approve') return to ? `a decision by ${to}` : 'a decision';
  return kind === 'sleep' ? 'the end of a sleep' : 'the next message';
}

/** Lists what a turn waits for. `total` also counts the waits that the bus left out of `of`. */
export function Waits({ of, total = of.length }: { of: ApiWait[]; total?: number }): JSX.Element {
  return (
    <ul class="waits">
      {of.map((wait, i) => (
        <li key={`${i} ${wait.name}`}>
          Waits for{' '}
          {wait.messageId ? (
            <a href={`#/trace/${wait.messageId}`}>{describe(wait)}</a>
          ) : (
            describe(wait)
          )}{' '}
          {wait.name && <code>{wait.name}</code>}{' '}
          <span class="dim times">
            began <Time of={wait.since} />, {wait.kind === 'sleep' ? 'ends' : 'times out'}{' '}
            <time dateTime={wait.deadline} title={new Date(wait.deadline).toLocaleString()}>
              {fromNow(wait.deadline)}
            </time>
          </span>
        </li>
      ))}
      {total > of.length && <li class="dim">It has {total - of.length} more waits.</li>}
    </ul>
  );
}
