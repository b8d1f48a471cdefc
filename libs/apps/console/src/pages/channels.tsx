import type { ApiChannel, ApiHealth } from '@waggle/api';
import type { JSX } from 'preact';
import { Card, Loaded, State, Time } from '../components/display.tsx';
import { count, names } from '../format.ts';
import { useGet } from '../live.ts';

export function Channels(): JSX.Element {
  const live = useGet<{ channels: ApiChannel[] }>('/channels');
  return (
    <div class="page">
      <h1>Channels</h1>
      <Loaded live={live}>
        {({ channels }) => (
          <div class="pair">
            {channels.map(
              ({ name, type, agents = [], trust, inbound, outbound, backlog, deadLetters }) => (
                <Card
                  key={name}
                  title={name}
                  aside={
                    <span class="dim">
                      {type}, {trust} trust
                    </span>
                  }
                >
                  <ul class="timeline">
                    <Direction name="In" health={inbound} />
                    <Direction name="Out" health={outbound} />
                  </ul>
                  <footer class="dim">
                    For {names(agents) || 'any agent'}. {count(backlog)} waiting to go out, and{' '}
                    {count(deadLetters)} dead.
                  </footer>
                </Card>
              ),
            )}
          </div>
        )}
      </Loaded>
      <p class="dim">
        Add email, Signal or HTTP under <code>channels</code> in waggle.yaml, or any other platform
        with <code>waggle adapter add</code>.
      </p>
    </div>
  );
}

function Direction({
  name,
  health: { state, problem, last },
}: {
  name: string;
  health: ApiHealth;
}): JSX.Element {
  return (
    <li class={state === 'ok' ? 'good' : 'bad'}>
      <strong>{name}</strong>
      <State of={state} />
      {last && (
        <p class="dim">
          Last used <Time of={last} />
        </p>
      )}
      {problem && <p class="text alarming">{problem}</p>}
    </li>
  );
}
