import type { ApiTraffic } from '@waggle/api';
import type { JSX } from 'preact';
import { useContext } from 'preact/hooks';
import { Chart } from '../components/chart.tsx';
import { Card, Facts } from '../components/display.tsx';
import { count, duration } from '../format.ts';
import { useGet } from '../live.ts';
import { Agents } from '../overview/agents.tsx';
import { NeedsYou } from '../overview/needs-you.tsx';
import { OwnerContext } from '../session.ts';

const RECENT_SLICES = 5;

export function Overview(): JSX.Element {
  const { agents = [] } = useContext(OwnerContext);
  const slices = useGet<{ slices: ApiTraffic[] }>('/traffic', 2000).data?.slices ?? [];
  const times = slices.map(({ at }) => Date.parse(at) / 1000);
  const rate =
    slices.slice(-RECENT_SLICES).reduce((sum, slice) => sum + slice.handledPerSecond, 0) /
    RECENT_SLICES;
  const wait = slices.findLast(({ meanWaitMs }) => meanWaitMs !== null)?.meanWaitMs;
  const total = (key: 'backlog' | 'deadLetters'): string =>
    count(agents.reduce((sum, agent) => sum + agent[key], 0));
  const oldest = agents.reduce((most, { backlogAgeMs }) => Math.max(most, backlogAgeMs ?? 0), 0);

  return (
    <div class="page">
      <h1>Overview</h1>
      <Facts
        of={{
          'Agents online': `${count(agents.filter(({ active }) => active).length)} of ${count(agents.length)}`,
          Waiting: total('backlog'),
          'Oldest waiting': oldest ? duration(oldest) : '–',
          'Dead letters': total('deadLetters'),
        }}
      />
      <div class="pair charts">
        <Card
          title="Messages handled"
          aside={<span class="dim">{count(Number(rate.toFixed(1)))} a second</span>}
        >
          <Chart
            label="Messages handled each second, over five minutes"
            times={times}
            series={{ rate: slices.map((one) => one.handledPerSecond) }}
            format={count}
          />
        </Card>
        <Card
          title="Wait for a turn"
          aside={
            <span class="dim">
              {typeof wait === 'number' ? `mean ${duration(wait)}, longest dashed` : 'no turns yet'}
            </span>
          }
        >
          <Chart
            label="The mean and the longest wait for a turn, over five minutes"
            times={times}
            series={{
              mean: slices.map((one) => one.meanWaitMs),
              longest: slices.map((one) => one.longestWaitMs),
            }}
            format={duration}
          />
        </Card>
      </div>
      <NeedsYou />
      <Agents />
    </div>
  );
}
