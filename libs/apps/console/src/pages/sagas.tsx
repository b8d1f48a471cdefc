import type { ApiLeg, ApiSaga } from '@waggle/api';
import type { JSX } from 'preact';
import { call, url } from '../api.ts';
import { Action } from '../components/action.tsx';
import { Card, Json, Loaded, State, Time, toneOf } from '../components/display.tsx';
import { type Row, Split } from '../components/split.tsx';
import { useGet, useJob } from '../live.ts';

const rows = ({ sagas }: { sagas: ApiSaga[] }): Row[] =>
  sagas.map(({ id, name, state, starter, currentStep, created }) => ({
    id,
    title: name,
    detail: currentStep ? `at ${currentStep}` : `by ${starter}`,
    at: created,
    badge: <State of={state} />,
  }));

export function Sagas({ id }: { id: string }): JSX.Element {
  const list = useGet<{ sagas: ApiSaga[] }>('/sagas', 2000);
  return (
    <Split
      title="Sagas"
      id={id}
      list={list}
      rows={rows}
      hint={
        <>
          Run steps across agents with <code>waggle saga start FILE</code>.
        </>
      }
    >
      <Saga id={id} />
    </Split>
  );
}

function Saga({ id }: { id: string }): JSX.Element {
  const live = useJob<ApiSaga>(
    'saga',
    id,
    ({ state }) => state === 'running' || state === 'compensating',
  );
  const sendCommand = (command: string) => () =>
    call(url`POST /sagas/${id}/${command}`).then(live.refresh);
  return (
    <Loaded live={live}>
      {({ name, state, starter, error, steps, created }) => (
        <div class="page">
          <header>
            <h2 class="title">{name}</h2>
            <State of={state} />
            <div class="actions">
              {state === 'running' && (
                <Action ask="Stop it, and undo what it has done?" run={sendCommand('cancel')}>
                  Cancel
                </Action>
              )}
              {state === 'stuck' && (
                <>
                  <Action primary run={sendCommand('retry')}>
                    Retry
                  </Action>
                  <Action ask="Give up the undos that are owed?" run={sendCommand('abandon')}>
                    Abandon
                  </Action>
                </>
              )}
            </div>
          </header>
          <p class="dim">
            Started by {starter}, <Time of={created} />.{' '}
            <a href={`#/conversations/${id}`}>Its messages</a>
          </p>
          {error && <p class={`verdict ${toneOf(state)}`}>{error}</p>}
          <div class="pair">
            <Card title="Forward">
              <ol class="timeline">
                {steps.map((step) => (
                  <Leg key={step.name} name={step.name} agent={step.agent} leg={step.run} />
                ))}
              </ol>
            </Card>
            {error && (
              <Card title="Back">
                <ol class="timeline">
                  {steps
                    .filter(({ run }) => run.state !== 'pending')
                    .reverse()
                    .map((step) => (
                      <Leg
                        key={step.name}
                        name={`undo ${step.name}`}
                        agent={step.reverse ? step.agent : 'has no undo'}
                        leg={step.undo}
                      />
                    ))}
                </ol>
              </Card>
            )}
          </div>
        </div>
      )}
    </Loaded>
  );
}

function Leg({
  name,
  agent,
  leg: { state, attempts, result, error },
}: {
  name: string;
  agent: string;
  leg: ApiLeg;
}): JSX.Element {
  return (
    <li class={toneOf(state)}>
      <strong>{name}</strong>
      <State of={state} />
      <p class="dim">
        {agent}
        {attempts > 1 && `, attempt ${attempts}`}
      </p>
      {error && <p class="text alarming">{error}</p>}
      {result !== null && <Json label="Result" of={result} />}
    </li>
  );
}
