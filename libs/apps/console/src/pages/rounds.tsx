import type { ApiRound } from '@waggle/api';
import type { JSX } from 'preact';
import { Bar, Card, Empty, Facts, Loaded, State, Time, toneOf } from '../components/display.tsx';
import { type Row, Split } from '../components/split.tsx';
import { count, duration, names, percent } from '../format.ts';
import { useGet, useJob } from '../live.ts';

const rows = ({ rounds }: { rounds: ApiRound[] }): Row[] =>
  rounds.map(({ id, topic, decision, voted, seats, created }) => ({
    id,
    title: topic || id,
    detail: `${count(voted)} of ${count(seats)} voted`,
    at: created,
    badge: <State of={decision ?? 'open'} />,
  }));

export function Rounds({ id }: { id: string }): JSX.Element {
  const list = useGet<{ rounds: ApiRound[] }>('/rounds', 2000);
  return (
    <Split
      title="Rounds"
      id={id}
      list={list}
      rows={rows}
      hint={
        <>
          Put a question to the vote with <code>waggle round open</code>.
        </>
      }
    >
      <Round id={id} />
    </Split>
  );
}

function Round({ id }: { id: string }): JSX.Element {
  const live = useJob<ApiRound>('round', id, ({ decision }) => !decision);
  return (
    <Loaded live={live}>
      {({
        topic,
        opener,
        decision,
        leaning,
        reason,
        score,
        voted,
        seats,
        quorum,
        deadline,
        decided,
        features,
        minSupport,
        emergencies,
        notes,
        absent,
        late,
        stale,
      }) => (
        <div class="page">
          <header>
            <h2 class="title">{topic || id}</h2>
            <State of={decision ?? 'open'} />
          </header>
          <p class={`verdict ${toneOf(decision ?? '')}`} role="status">
            <strong>{decision ?? `Leaning ${leaning}`}</strong> {reason}
          </p>
          <Facts
            of={{
              Voted: `${count(voted)} of ${count(seats)}`,
              Quorum: count(quorum),
              Score: score.toFixed(2),
              ...(decided
                ? { Decided: <Time of={decided} /> }
                : { 'Closes in': duration(Math.max(0, Date.parse(deadline) - Date.now())) }),
            }}
          />
          <Card title="Support" aside={<span class="dim">opened by {opener}</span>}>
            <ul class="support">
              {features.map(({ name, support, weight, counted }) => {
                const vetoes = name.startsWith('EMERGENCY_');
                return (
                  <li key={name}>
                    <span class="clip">{name}</span>
                    <Bar
                      share={support}
                      tone={vetoes ? 'bad' : counted ? 'counted' : ''}
                      mark={vetoes ? undefined : minSupport}
                    />
                    <strong>{percent(support)}</strong>
                    <span class="dim">{vetoes ? 'vetoes' : `weight ${weight}`}</span>
                  </li>
                );
              })}
            </ul>
            {emergencies.length > 0 && (
              <footer class="alarming">
                Raised by {names(emergencies.map(({ voter, seat }) => `${voter} (seat ${seat})`))}
              </footer>
            )}
            {Object.entries({
              [decision ? 'Absent' : 'Still to vote']: absent,
              Late: late,
              Stale: stale,
            }).map(
              ([label, groups]) =>
                groups.length > 0 && (
                  <footer class="dim" key={label}>
                    {label}:{' '}
                    {names(
                      groups.map((one) =>
                        one.count > 1 ? `${one.voter} (${one.count})` : one.voter,
                      ),
                      12,
                    )}
                  </footer>
                ),
            )}
          </Card>
          <Card title="Reasoning">
            {notes.length === 0 && (
              <Empty title="No notes">Voters can give their reasons with their votes.</Empty>
            )}
            <ol class="timeline">
              {notes.map(({ number, voter, text, at }) => (
                <li key={number}>
                  <strong>{voter}</strong>
                  <Time of={at} />
                  <p class="text">{text}</p>
                </li>
              ))}
            </ol>
          </Card>
        </div>
      )}
    </Loaded>
  );
}
