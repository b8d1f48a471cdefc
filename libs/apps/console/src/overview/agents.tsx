import type { ApiConversation, ApiStanding } from '@waggle/api';
import type { JSX } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { call } from '../api.ts';
import { Action } from '../components/action.tsx';
import { Card, Empty, State, Table } from '../components/display.tsx';
import { count, duration } from '../format.ts';
import { OwnerContext } from '../session.ts';

const PAGE = 50;

export async function openChat(handle: string): Promise<void> {
  location.hash = `#/conversations/${(await call<ApiConversation>('POST /conversations', { memberIds: [handle] })).id}`;
}

/**
 * Sorts agents with problems first. An online agent's backlog counts only after 30 s, so that rows
 * do not jump about.
 */
const urgency = ({ deadLetters, backlogAgeMs, active }: ApiStanding): number =>
  4 * Number(deadLetters > 0) +
  2 * Number((backlogAgeMs ?? -1) >= (active ? 30_000 : 0)) +
  Number(active);

export function Agents(): JSX.Element {
  const { agents } = useContext(OwnerContext);
  const [search, setSearch] = useState('');
  const [shown, setShown] = useState(PAGE);
  const found =
    agents
      ?.filter(({ handle }) => handle.includes(search.trim().toLowerCase()))
      .sort((a, b) => urgency(b) - urgency(a)) ?? [];

  if (agents?.length === 0) {
    return (
      <Card title="Agents">
        <Empty title="No agents yet">
          Run <code>waggle demo</code> to watch a few at work, or <code>waggle init my-agent</code>{' '}
          to start your own.
        </Empty>
      </Card>
    );
  }
  return (
    <Card
      title="Agents"
      aside={
        <input
          type="search"
          aria-label="Find an agent"
          placeholder="Find an agent"
          onInput={(event) => setSearch(event.currentTarget.value)}
        />
      }
    >
      <Table label="Agents" columns={['Agent', 'Presence', 'Waiting', 'Oldest', 'Dead']}>
        {found.slice(0, shown).map(({ handle, active, backlog, backlogAgeMs, deadLetters }) => (
          <tr key={handle}>
            <th scope="row">
              <Action quiet run={() => openChat(handle)}>
                {handle}
              </Action>
            </th>
            <td>
              <State of={active ? 'online' : 'offline'} />
            </td>
            <td>{count(backlog)}</td>
            <td>{backlogAgeMs === null ? '–' : duration(backlogAgeMs)}</td>
            <td class={deadLetters > 0 ? 'alarming' : undefined}>{count(deadLetters)}</td>
          </tr>
        ))}
      </Table>
      {agents && found.length === 0 && <Empty title="No agent has that in its handle" />}
      {found.length > shown && (
        <footer>
          <button type="button" onClick={() => setShown(shown + 2 * PAGE)}>
            Show more of {count(found.length)}
          </button>
        </footer>
      )}
    </Card>
  );
}
