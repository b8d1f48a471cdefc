import type { ComponentChildren, JSX } from 'preact';
import { ago } from '../format.ts';
import type { Live } from '../live.ts';

const TONES = {
  good: ['ok', 'handled', 'completed', 'done', 'execute', 'online', 'approved'],
  busy: ['open', 'running', 'in_progress', 'waiting', 'queued', 'accepted', 'starting'],
  warn: [
    'held',
    'synthesize',
    'compensating',
    'compensated',
    'retrying',
    'blocked',
    'paused',
    'failing',
    'cancelled',
    'unknown',
  ],
  bad: [
    'reject',
    'rejected',
    'dead',
    'expired',
    'stuck',
    'failed',
    'timed_out',
    'abandoned',
    'killed',
    'interrupted',
    'down',
    'urgent',
  ],
};

export function toneOf(state: string): string {
  return (
    Object.entries(TONES).find(([, states]) => states.includes(state.toLowerCase()))?.[0] ?? ''
  );
}

export function State({ of }: { of: string }): JSX.Element {
  return <span class={`badge ${toneOf(of)}`}>{of.toLowerCase().replace('_', ' ')}</span>;
}

export function Time({ of }: { of: string }): JSX.Element {
  return (
    <time dateTime={of} title={new Date(of).toLocaleString()}>
      {ago(of)}
    </time>
  );
}

export function Empty({
  title,
  children,
}: {
  title: string;
  children?: ComponentChildren;
}): JSX.Element {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

export function Card({
  title,
  aside,
  children,
}: {
  title: string;
  aside?: ComponentChildren;
  children: ComponentChildren;
}): JSX.Element {
  return (
    <section class="card">
      <header>
        <h2>{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  );
}

export function Facts({ of }: { of: Record<string, ComponentChildren> }): JSX.Element {
  return (
    <dl class="facts">
      {Object.entries(of).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Bar({
  share,
  tone = '',
  mark,
}: {
  share: number;
  tone?: string;
  mark?: number;
}): JSX.Element {
  return (
    <span class={`bar ${tone}`}>
      <span style={{ width: `${100 * Math.min(1, share)}%` }} />
      {mark !== undefined && <i style={{ left: `${100 * mark}%` }} />}
    </span>
  );
}

export function Json({ label, of }: { label: string; of: unknown }): JSX.Element {
  return (
    <details>
      <summary>{label}</summary>
      <pre>{JSON.stringify(of, null, 2)}</pre>
    </details>
  );
}

export function Table({
  label,
  columns,
  children,
}: {
  label: string;
  columns: string[];
  children: ComponentChildren;
}): JSX.Element {
  return (
    <section class="table" aria-label={`${label} table`}>
      <table>
        <thead>
          <tr>
            {columns.map((name) => (
              <th key={name} scope="col">
                {name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </section>
  );
}

/** Renders the last loaded data, with the error above it if reloading failed. */
export function Loaded<T>({
  live: { data, error },
  children,
}: {
  live: Live<T>;
  children(data: T): ComponentChildren;
}): JSX.Element {
  if (data === undefined)
    return error ? (
      <Empty title="That could not be loaded">{error.message}</Empty>
    ) : (
      <p class="empty dim">Loading…</p>
    );
  return (
    <>
      {error && error.status > 0 && <p class="problem">{error.message}</p>}
      {children(data)}
    </>
  );
}
