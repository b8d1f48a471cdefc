import { stripVTControlCharacters } from 'node:util';
import type { ApiLeg, ApiSaga } from '@waggle/api';
import { paint, safeLine, table } from './terminal.ts';

const GOOD = ['completed', 'done'];
const BAD = ['stuck', 'abandoned', 'failed', 'timed_out'];
const QUIET = ['pending', 'skipped'];

export function stateText(state: string): string {
  return paint(
    GOOD.includes(state)
      ? 'green'
      : BAD.includes(state)
        ? 'red'
        : QUIET.includes(state)
          ? 'dim'
          : 'yellow',
    state.replace('_', ' '),
  );
}

export function sagaText(saga: ApiSaga): string {
  const rows = saga.steps.map(({ name, agent, reverse, approval, decision, run, undo }) => [
    `  ${safeLine(name)}`,
    paint('dim', agent),
    legText(run),
    undo.state === 'pending' ? '' : reverse ? `undo ${legText(undo)}` : paint('dim', 'has no undo'),
    safeLine(
      undo.error ??
        decisionLine(decision) ??
        run.error ??
        (approval && run.state === 'running'
          ? `It waits for ${agent} to approve or reject it.`
          : ''),
    ),
  ]);
  const next =
    saga.state === 'stuck' ? [`Mend the cause, and run: waggle saga retry ${saga.id}`] : [];
  return [heading(saga), table(rows), ...next].join('\n');
}

/**
 * Formats a saga's progress. On a terminal it redraws the table in place, and elsewhere it gives a
 * line for each change.
 */
export class SagaProgress {
  private rows = 0;
  private readonly printed = new Set<string>();

  constructor(private readonly live: boolean) {}

  show(saga: ApiSaga): string {
    if (!this.live) return this.changes(saga);
    const text = sagaText(saga);
    const erase = this.rows > 0 ? `\x1b[${this.rows}A\x1b[J` : '';
    const columns = process.stdout.columns || 80;
    this.rows = text
      .split('\n')
      .reduce(
        (sum, line) =>
          sum + Math.max(1, Math.ceil(stripVTControlCharacters(line).length / columns)),
        0,
      );
    return `${erase}${text}\n`;
  }

  private changes(saga: ApiSaga): string {
    const line = (label: string, leg: ApiLeg): string[] =>
      leg.state === 'pending'
        ? []
        : [`${safeLine(label)}: ${legText(leg)}${leg.error ? `. ${safeLine(leg.error)}` : ''}`];
    const steps = [
      ...saga.steps.flatMap(({ name, run }) => line(name, run)),
      ...saga.steps.toReversed().flatMap(({ name, undo }) => line(`undo ${name}`, undo)),
    ];
    const fresh = (
      saga.state === 'running'
        ? [heading(saga), ...steps]
        : saga.state === 'compensating'
          ? steps
          : [...steps, heading(saga)]
    ).filter((text) => !this.printed.has(text));
    for (const text of fresh) this.printed.add(text);
    return fresh.map((text) => `${text}\n`).join('');
  }
}

function decisionLine(decision: ApiSaga['steps'][number]['decision']): string | undefined {
  if (!decision) return undefined;
  const { approved, by, at, note } = decision;
  return `${approved ? 'Approved' : 'Rejected'} by ${by} at ${at}. ${note}`.trim();
}

function heading({ id, name, state, error }: ApiSaga): string {
  return `${paint('bold', id)}  ${safeLine(name)}: ${stateText(state)}${error ? `. ${safeLine(error)}` : ''}`;
}

/** Formats a leg, which is the protocol's word for a step's run or its undo. */
function legText({ state, attempts }: ApiLeg): string {
  return stateText(state) + (attempts > 1 ? ` (attempt ${attempts})` : '');
}
