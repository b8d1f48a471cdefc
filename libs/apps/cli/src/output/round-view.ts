import type { ApiRound } from '@waggle/api';
import { formatDuration } from '@waggle/model';
import { recipientsText } from './message-view.ts';
import { paint, safeLine, table } from './terminal.ts';

const BAR = 20;
const COLOURS = { EXECUTE: 'green', SYNTHESIZE: 'yellow', REJECT: 'red' } as const;

export function roundText(round: ApiRound): string {
  const { id, topic, decision, leaning, voted, seats, quorum } = round;
  const left = formatDuration(Math.max(0, Date.parse(round.deadline) - Date.now()));
  const rows = round.features.map(({ name, support, weight, counted }) => {
    const bar = '█'.repeat(Math.round(BAR * support)).padEnd(BAR, '·');
    return [
      `  ${safeLine(name)}`,
      paint(counted ? 'cyan' : 'dim', bar),
      `${Math.round(100 * support)}%`.padStart(4),
      paint('dim', `weight ${weight}`),
    ];
  });
  const who = (label: string, groups: ApiRound['absent']): string[] =>
    groups.length > 0
      ? [
          `${label}: ${recipientsText(groups.map(({ voter, count }) => (count > 1 ? `${voter} (${count})` : voter)))}`,
        ]
      : [];
  return [
    `${paint('bold', id)}${topic && `  ${safeLine(topic)}`}`,
    decision
      ? `${paint(COLOURS[decision], decision)}. ${safeLine(round.reason)}`
      : `Open for ${left} more. Now it would be ${leaning}. ${safeLine(round.reason)}`,
    table(rows),
    `${voted} of ${seats} seats voted. The quorum is ${quorum}.`,
    ...round.emergencies
      .slice(0, 10)
      .map(({ voter, seat, features }) =>
        paint('red', `${voter}, in seat ${seat}, raised ${safeLine(features.join(', '))}`),
      ),
    ...who(decision ? 'Absent' : 'Not yet', round.absent),
    ...who('Late', round.late),
    ...who('Stale', round.stale),
    ...round.notes.map(noteText),
  ].join('\n');
}

export function noteText({ voter, text }: ApiRound['notes'][number]): string {
  return `${paint('dim', `${voter}:`)} ${safeLine(text)}`;
}
