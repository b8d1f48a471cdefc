import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import UPlot from 'uplot';
import { useEvent } from '../live.ts';

const HEIGHT = 150;
const DARK = matchMedia('(prefers-color-scheme: dark)');

interface Props {
  label: string;
  /** In seconds. */
  times: number[];
  /** The values of each line, by label. The first line is the main one. */
  series: Record<string, (number | null)[]>;
  format(value: number): string;
}

export function Chart({ label, times, series, format }: Props): JSX.Element {
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<UPlot | undefined>(undefined);
  const first = useRef({ labels: Object.keys(series), format });

  useEffect(() => {
    const element = box.current;
    if (!element) return;
    const { labels, format } = first.current;
    // A canvas cannot use CSS, so each draw reads the theme's colours from the surrounding element.
    const colour = (property: string) => (): string =>
      getComputedStyle(element).getPropertyValue(property);
    const axis = {
      stroke: colour('color'),
      font: '11px Inter, system-ui',
      ticks: { show: false },
      grid: { stroke: '#8883', width: 1 },
    };
    const clock = (seconds: number): string =>
      new Date(1000 * seconds).toLocaleTimeString([], { hour: '2-digit', minute: '2-digit' });
    const chart = new UPlot(
      {
        width: element.clientWidth,
        height: HEIGHT,
        legend: { show: false },
        cursor: { show: false },
        scales: { y: { range: (_, __, most) => [0, Math.max(most ?? 0, 2) * 1.15] } },
        axes: [
          {
            ...axis,
            grid: { show: false },
            size: 28,
            gap: 10,
            incrs: [60, 120],
            space: 64,
            values: (_, ticks) => ticks.map(clock),
          },
          { ...axis, size: 54, space: 34, values: (_, ticks) => ticks.map(format) },
        ],
        series: [
          {},
          ...labels.map((label, i) => ({
            label,
            spanGaps: true,
            points: { show: false },
            ...(i === 0
              ? { width: 2, stroke: colour('outline-color'), fill: '#f0b42922' }
              : { width: 1, stroke: colour('color'), dash: [3, 3] }),
          })),
        ],
      },
      [[], ...labels.map(() => [])],
      element,
    );
    const observer = new ResizeObserver(() =>
      chart.setSize({ width: element.clientWidth, height: HEIGHT }),
    );
    observer.observe(element);
    plot.current = chart;
    return () => {
      observer.disconnect();
      chart.destroy();
    };
  }, []);
  useEvent(DARK, 'change', () => plot.current?.redraw());
  useEffect(() => plot.current?.setData([times, ...Object.values(series)]), [times, series]);

  return <div class="chart" role="img" aria-label={label} ref={box} />;
}
