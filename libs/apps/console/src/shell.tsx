import type { ApiStanding } from '@waggle/api';
import type { JSX } from 'preact';
import { useEffect, useMemo, useRef, useState } from 'preact/hooks';
import { connection } from './api.ts';
import { Action } from './components/action.tsx';
import icon from './icon.svg';
import { useEvent, useGet } from './live.ts';
import { Channels } from './pages/channels.tsx';
import { Cluster } from './pages/cluster.tsx';
import { Conversations } from './pages/conversations.tsx';
import { Overview } from './pages/overview.tsx';
import { Rounds } from './pages/rounds.tsx';
import { Sagas } from './pages/sagas.tsx';
import { Tasks } from './pages/tasks.tsx';
import { Trace } from './pages/trace.tsx';
import { Waiting } from './pages/waiting.tsx';
import { OwnerContext } from './session.ts';

type Page = [path: string, title: string, view: (props: { id: string }) => JSX.Element];

const OVERVIEW: Page = ['', 'Overview', Overview];
const OWNER_PAGES: Page[] = [
  OVERVIEW,
  ['conversations', 'Conversations', Conversations],
  ['waiting', 'Waiting turns', Waiting],
  ['rounds', 'Rounds', Rounds],
  ['sagas', 'Sagas', Sagas],
  ['tasks', 'Tasks', Tasks],
  ['trace', 'Trace', Trace],
];
const OPERATOR_PAGES: Page[] = [
  ...OWNER_PAGES,
  ['channels', 'Channels', Channels],
  ['cluster', 'Cluster', Cluster],
];
const THEMES = ['auto', 'light', 'dark'];

interface Props {
  owner: string;
  isOperator: boolean;
  page: string;
  id: string;
  onSignOut(): Promise<void>;
}

export function Shell({ owner, isOperator, page, id, onSignOut }: Props): JSX.Element {
  const pages = isOperator ? OPERATOR_PAGES : OWNER_PAGES;
  const [current, title, View] = pages.find(([path]) => path === page) ?? OVERVIEW;
  const agents = useGet<{ agents: ApiStanding[] }>('/agents').data?.agents;
  const ownerContext = useMemo(
    () => ({ owner, agents: agents?.filter(({ role }) => role === 'agent') }),
    [owner, agents],
  );
  // Another owner has signed in, in another tab, and the cookie is theirs now.
  useEffect(
    () => void (agents?.[0] && agents[0].owner !== owner && location.reload()),
    [agents, owner],
  );
  const main = useRef<HTMLElement>(null);
  useEffect(() => {
    document.title = `${title} · Waggle`;
  }, [title]);

  return (
    <OwnerContext.Provider value={ownerContext}>
      <header class="sidebar">
        <button type="button" class="skip" onClick={() => main.current?.focus()}>
          Skip to content
        </button>
        <a class="brand" href="#/">
          <img src={icon} alt="" />
          Waggle
        </a>
        <nav aria-label="Pages">
          {pages.map(([path, name]) => (
            <a key={path} href={`#/${path}`} aria-current={path === current ? 'page' : undefined}>
              {name}
            </a>
          ))}
        </nav>
        <div class="account">
          <strong class="clip">{owner}</strong>
          <ThemeButton />
          <Action quiet run={onSignOut}>
            Sign out
          </Action>
        </div>
      </header>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so a keyboard must be able to reach it. */}
      <main ref={main} tabIndex={0}>
        <ConnectionNotice />
        <View id={id} />
      </main>
    </OwnerContext.Provider>
  );
}

function ConnectionNotice(): JSX.Element {
  const [lostAt, setLostAt] = useState<Date>();
  useEvent(connection, 'unreachable', () => setLostAt((first) => first ?? new Date()));
  useEvent(connection, 'reachable', () => setLostAt(undefined));
  return (
    <div role="status">
      {lostAt && (
        <p class="offline">
          The bus cannot be reached. This is how things stood at {lostAt.toLocaleTimeString()}.
          Reconnecting…
        </p>
      )}
    </div>
  );
}

function ThemeButton(): JSX.Element {
  const [theme, setTheme] = useState(localStorage.getItem('theme') ?? 'auto');
  useEffect(() => {
    document.documentElement.dataset.theme = theme;
    localStorage.setItem('theme', theme);
  }, [theme]);
  return (
    <button
      type="button"
      class="quiet"
      onClick={() => setTheme(THEMES[THEMES.indexOf(theme) + 1] ?? 'auto')}
    >
      Theme: {theme}
    </button>
  );
}
