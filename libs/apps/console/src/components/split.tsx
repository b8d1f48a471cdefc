import type { ComponentChildren, JSX } from 'preact';
import type { Live } from '../live.ts';
import { Empty, Loaded, Time } from './display.tsx';

export interface Row {
  id: string;
  title: string;
  detail: string;
  at: string;
  badge?: ComponentChildren;
}

interface Props<T> {
  title: string;
  /** The id of the open item, or an empty string. */
  id: string;
  list: Live<T>;
  rows(data: T): Row[];
  tools?: ComponentChildren;
  /** Advice to show when the list is empty. */
  hint: ComponentChildren;
  children: ComponentChildren;
}

/** Shows a list beside its open item. A phone shows one or the other. */
export function Split<T>({ title, id, list, rows, tools, hint, children }: Props<T>): JSX.Element {
  const page = title.toLowerCase();
  return (
    <div class={`split ${id && 'open'}`}>
      <div class="list">
        <h1>{title}</h1>
        {tools}
        <Loaded live={list}>
          {(data) => {
            const all = rows(data);
            if (all.length === 0) return <Empty title={`No ${page}`}>{hint}</Empty>;
            return (
              <ul>
                {all.map((row) => (
                  <li key={row.id}>
                    <a href={`#/${page}/${row.id}`} aria-current={row.id === id}>
                      <strong class="clip">{row.title}</strong>
                      <span>{row.badge}</span>
                      <span class="clip dim">{row.detail}</span>
                      <Time of={row.at} />
                    </a>
                  </li>
                ))}
              </ul>
            );
          }}
        </Loaded>
      </div>
      <div class="detail" key={id}>
        {id && (
          <a class="back" href={`#/${page}`}>
            ← {title}
          </a>
        )}
        {id ? children : <Empty title="Nothing is open">Choose one from the list.</Empty>}
      </div>
    </div>
  );
}
