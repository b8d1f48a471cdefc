import type { ApiWaitingTurn } from '@waggle/api';
import type { JSX } from 'preact';
import { Card, Empty, Loaded } from '../components/display.tsx';
import { count } from '../format.ts';
import { useGet } from '../live.ts';
import { Waits } from '../waiting/waits.tsx';

export function Waiting(): JSX.Element {
  const live = useGet<{ turns: ApiWaitingTurn[]; total: number }>('/turns/waiting');
  return (
    <div class="page">
      <h1>Waiting turns</h1>
      <Loaded live={live}>
        {({ turns, total }) => (
          <Card title="Longest wait first" aside={<span class="dim">{count(total)} in all</span>}>
            {turns.length === 0 ? (
              <Empty title="No turn is waiting">
                A turn comes here while it waits for an answer, a decision, a message or a time.
              </Empty>
            ) : (
              <ul class="needs">
                {turns.map((turn) => (
                  <WaitingTurn
                    key={`${turn.agent} ${turn.messageId ?? turn.waits[0]?.messageId}`}
                    {...turn}
                  />
                ))}
              </ul>
            )}
            {total > turns.length && (
              <footer>These are the {turns.length} that have waited longest.</footer>
            )}
          </Card>
        )}
      </Loaded>
    </div>
  );
}

function WaitingTurn({
  agent,
  conversationId,
  messageId,
  parked,
  waits,
}: ApiWaitingTurn): JSX.Element {
  return (
    <li>
      <span>
        <span class={`badge ${parked ? '' : 'busy'}`}>{parked ? 'parked' : 'not parked'}</span>
      </span>
      <div>
        <strong>{agent}</strong>
        <Waits of={waits} />
      </div>
      <div class="actions links">
        {conversationId && <a href={`#/conversations/${conversationId}`}>Conversation</a>}
        {messageId && <a href={`#/trace/${messageId}`}>Trace</a>}
      </div>
    </li>
  );
}
