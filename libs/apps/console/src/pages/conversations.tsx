import type { ApiConversation } from '@waggle/api';
import type { JSX } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { call, url } from '../api.ts';
import { submitting, useAttempt } from '../components/action.tsx';
import { type Row, Split } from '../components/split.tsx';
import { Conversation, titleOf } from '../conversation/conversation.tsx';
import { names } from '../format.ts';
import { useLoad } from '../live.ts';
import { openChat } from '../overview/agents.tsx';
import { OwnerContext } from '../session.ts';

/**
 * Listing each agent's conversations takes a call. With more agents than this, only those of an
 * agent that the owner names are listed.
 */
const FEW_AGENTS = 8;
const MAX_ROWS = 200;

export function Conversations({ id }: { id: string }): JSX.Element {
  const { owner, agents = [] } = useContext(OwnerContext);
  const [typed, setTyped] = useState('');
  const { problem, attempt } = useAttempt();
  const search = typed.trim().toLowerCase();
  const handles = agents.map(({ handle }) => handle);
  const matching = handles.filter((handle) => handle.includes(search));
  const members = [
    owner,
    ...(handles.length <= FEW_AGENTS ? handles : handles.filter((handle) => handle === search)),
  ];

  // A search needs every conversation, so it sets no limit.
  const path = (member: string): string =>
    search
      ? url`/conversations?agent=${member}`
      : url`/conversations?agent=${member}&limit=${String(MAX_ROWS)}`;
  const list = useLoad(
    members.join() + (search && ' all'),
    async () => {
      const lists = await Promise.all(
        members.map((member) => call<{ conversations: ApiConversation[] }>(path(member))),
      );
      const distinct = new Map(
        lists.flatMap(({ conversations }) => conversations).map((one) => [one.id, one]),
      );
      return [...distinct.values()].sort((a, b) => b.updatedAt.localeCompare(a.updatedAt));
    },
    5000,
  );
  const rows = (all: ApiConversation[]): Row[] =>
    all
      .filter(({ name, topic, memberIds }) =>
        `${name} ${topic} ${memberIds}`.toLowerCase().includes(search),
      )
      .slice(0, MAX_ROWS)
      .map((one) => ({
        id: one.id,
        title: titleOf(one, owner),
        detail: one.topic || (one.type === 'direct' ? 'direct' : names(one.memberIds)),
        at: one.updatedAt,
      }));

  const tools = (
    <form
      class="tools"
      onSubmit={submitting(() => attempt(() => openChat(search).then(list.refresh)))}
    >
      <input
        type="search"
        required
        list="handles"
        aria-label="Search, or a handle"
        placeholder="Search, or a handle"
        value={typed}
        onInput={(event) => setTyped(event.currentTarget.value)}
      />
      <datalist id="handles">
        {matching.slice(0, 20).map((handle) => (
          <option key={handle} value={handle} />
        ))}
      </datalist>
      <button type="submit">Write to</button>
      {problem}
      {handles.length > FEW_AGENTS && (
        <p class="dim">These are yours. Type an agent's handle for its own.</p>
      )}
    </form>
  );
  return (
    <Split
      title="Conversations"
      id={id}
      list={list}
      rows={rows}
      tools={tools}
      hint="Type a handle above to start one."
    >
      <Conversation id={id} />
    </Split>
  );
}
