import { isoTime } from '@waggle/api';
import { formatDuration, stageName } from '@waggle/model';
import {
  type RecipientTrace,
  Stage,
  StepKind,
  type TraceResponse,
  type Wait,
} from '@waggle/protocol';
import { trustText } from './message-view.ts';
import { ago, paint, safeLine, table } from './terminal.ts';

const NOBODY = 'It names no recipient, so it is in no inbox.';
const OPEN_STAGES: Stage[] = [
  Stage.ACCEPTED,
  Stage.HELD,
  Stage.QUEUED,
  Stage.IN_PROGRESS,
  Stage.WAITING,
];

export function isOpen(stage: Stage): boolean {
  return OPEN_STAGES.includes(stage);
}

export function stageText(stage: Stage): string {
  return paint(
    stage === Stage.HANDLED ? 'green' : isOpen(stage) ? 'yellow' : 'red',
    stageName(stage),
  );
}

export function traceText({
  id,
  sender,
  recipients,
  trust,
  relayTo,
  causeId,
}: TraceResponse): string {
  const cause = causeId && `\nIt was caused by ${causeId}.`;
  return [
    `${id} from ${sender}${trust ? `, trust ${trustText(trust)}` : ''}${cause}`,
    ...(recipients.length > 0 ? recipients.map(timeline) : [NOBODY]),
    ...(relayTo
      ? [
          `It is for ${safeLine(relayTo)}. This shows only its way to the leader, not whether it was passed on.`,
        ]
      : []),
  ].join('\n\n');
}

function timeline({ handle, stage, events, waits, waitCount }: RecipientTrace): string {
  const rows = events.map((event) => [
    `  ${paint('dim', isoTime(event.atMs))}`,
    stageName(event.stage),
    safeLine(event.reason),
  ]);
  const lines = [`${paint('bold', handle)}: ${stageText(stage)}`, table(rows)];
  if (waits.length > 0) {
    const waitRows = waits.map((wait) => [
      `    ${waitText(wait)}`,
      `since ${isoTime(wait.sinceMs)} (${ago(wait.sinceMs)})`,
      `${timeLeft(wait)} left`,
      wait.messageId,
    ]);
    lines.push('  Its turn waits for:', table(waitRows));
  }
  if (waitCount > waits.length) lines.push(`    and ${waitCount - waits.length} more`);
  return lines.join('\n');
}

/** What a wait is for. Its name and its recipient are empty for another owner's agent. */
export function waitText({ kind, name, to }: Wait): string {
  const subjects = new Map<StepKind, string>([
    [StepKind.ASK, `an answer${to && ` from ${to}`}`],
    [StepKind.APPROVE, `a decision${to && ` by ${to}`}`],
    [StepKind.NEXT_MESSAGE, 'the next message'],
  ]);
  return safeLine(`${subjects.get(kind) ?? 'the end of a sleep'}${name && ` (${name})`}`);
}

export function timeLeft({ deadlineMs }: Wait): string {
  return formatDuration(Math.max(0, deadlineMs - Date.now()));
}
