import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { ROOT } from '../harness/sandbox.ts';

const read = (name) => readFileSync(`${ROOT}/deploy/monitoring/${name}`, 'utf8');
const alerts = parse(read('alerts.yaml')).groups.flatMap((group) => group.rules);
const { panels, templating } = JSON.parse(read('dashboard.json'));

test('every alert has its own name, a severity, a summary and something to do', () => {
  expect(new Set(alerts.map(({ alert }) => alert)).size).toBe(alerts.length);
  for (const { alert, labels, annotations } of alerts) {
    expect(['warning', 'critical'], alert).toContain(labels.severity);
    expect(annotations, alert).toEqual({ summary: expect.any(String), action: expect.any(String) });
  }
});

test('every query selects the job that the example scrapes', () => {
  const [{ job_name }] = parse(read('prometheus.yaml')).scrape_configs;
  for (const { expr } of [...alerts, ...panels.flatMap((panel) => panel.targets)]) {
    const selectors = expr.match(/\b(waggle_\w+|up\b)(\{[^}]*\})?/g);
    expect(selectors, expr).not.toBeNull();
    for (const selector of selectors) expect(selector).toContain(`job="${job_name}"`);
  }
});

test('every panel reads the data source that the viewer picks', () => {
  const { name } = templating.list.find(({ type }) => type === 'datasource');
  for (const { title, datasource } of panels) expect(datasource.uid, title).toBe(`\${${name}}`);
});

test('no panel hides another', () => {
  expect(new Set(panels.map(({ id }) => id)).size).toBe(panels.length);
  const cells = panels.flatMap(({ gridPos: { x, y, w, h } }) =>
    Array.from({ length: w * h }, (_, n) => `${x + (n % w)},${y + Math.floor(n / w)}`),
  );
  expect(new Set(cells).size).toBe(cells.length);
});
