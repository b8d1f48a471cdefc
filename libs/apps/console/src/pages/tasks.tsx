import type { ApiTask } from '@waggle/api';
import type { JSX } from 'preact';
import { call, url } from '../api.ts';
import { Action } from '../components/action.tsx';
import { Card, Empty, Loaded, State, Time, toneOf } from '../components/display.tsx';
import { type Row, Split } from '../components/split.tsx';
import { useGet, useJob } from '../live.ts';

const isOpen = ({ state }: ApiTask): boolean =>
  ['queued', 'running', 'blocked', 'paused'].includes(state);
const rows = ({ tasks }: { tasks: ApiTask[] }): Row[] =>
  tasks.map(({ id, title, agent, state, created }) => ({
    id,
    title,
    detail: agent,
    at: created,
    badge: <State of={state} />,
  }));

export function Tasks({ id }: { id: string }): JSX.Element {
  const list = useGet<{ tasks: ApiTask[] }>('/tasks', 2000);
  return (
    <Split
      title="Tasks"
      id={id}
      list={list}
      rows={rows}
      hint={
        <>
          Give a runtime work with <code>waggle task start</code>.
        </>
      }
    >
      <Task id={id} />
    </Split>
  );
}

function Task({ id }: { id: string }): JSX.Element {
  const live = useJob<ApiTask>('task', id, isOpen);
  const sendCommand = (command: string) => () =>
    call(url`POST /tasks/${id}/${command}`).then(live.refresh);
  return (
    <Loaded live={live}>
      {(task) => (
        <div class="page">
          <header>
            <h2 class="title">{task.title}</h2>
            <State of={task.state} />
            <div class="actions">
              {task.state === 'running' && <Action run={sendCommand('pause')}>Pause</Action>}
              {task.state === 'paused' && (
                <Action primary run={sendCommand('resume')}>
                  Resume
                </Action>
              )}
              {isOpen(task) && (
                <Action ask="Kill this task?" run={sendCommand('kill')}>
                  Kill
                </Action>
              )}
            </div>
          </header>
          <p class="dim">
            For {task.agent}
            {task.runtime && ` on ${task.runtime}`}, from {task.starter}, <Time of={task.created} />
          </p>
          {task.detail && <p class={`verdict ${toneOf(task.state)}`}>{task.detail}</p>}
          <Card title="Prompt">
            <p class="text inset">{task.prompt}</p>
          </Card>
          <Card title="Events">
            {task.events.length === 0 && (
              <Empty title="No events">
                They come once <code>waggle runtime</code> has taken it.
              </Empty>
            )}
            <ol class="timeline">
              {task.events.map(({ number, type, payload }) => {
                const name = type.replace('agent.', '');
                const text = ['tool', 'arg', 'text', 'reason', 'error', 'summary']
                  .flatMap((field) => payload[field] ?? [])
                  .join(' ')
                  .trimEnd();
                return (
                  <li key={number} class={toneOf(name)}>
                    <strong>{name.replace('_', ' ')}</strong>
                    {text && <pre>{text}</pre>}
                  </li>
                );
              })}
            </ol>
          </Card>
        </div>
      )}
    </Loaded>
  );
}
