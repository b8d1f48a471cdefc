import { apiTrace, isoTime } from '@waggle/api';
import { stageName } from '@waggle/model';
import { type RecipientTrace, Stage } from '@waggle/protocol';
import type { Command } from 'commander';
import { trustText } from '../output/message-view.ts';
import { report } from '../output/print.ts';
import { paint, safeLine, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

const NOBODY = 'It names no recipient, so it is in no inbox.';

export function addTraceCommand(program: Command): void {
  clientCommand(program, 'trace <id>', 'say what became of a message, and why').action(trace);
}

async function trace(id: string, options: SessionOptions): Promise<void> {
  const { client } = await openSession(options);
  const traced = await client.bus.trace({ id });
  const { sender, recipients, trust, relayTo } = traced;
  await report(options, apiTrace(traced), () =>
    [
      `${id} from ${sender}${trust ? `, trust ${trustText(trust)}` : ''}`,
      ...(recipients.length > 0 ? recipients.map(timeline) : [NOBODY]),
      ...(relayTo
        ? [
            `It is for ${safeLine(relayTo)}. This shows only its way to the leader, not whether it was passed on.`,
          ]
        : []),
    ].join('\n\n'),
  );
}

function timeline({ handle, stage, events }: RecipientTrace): string {
  const open: Stage[] = [Stage.ACCEPTED, Stage.HELD, Stage.QUEUED, Stage.IN_PROGRESS];
  const colour = stage === Stage.HANDLED ? 'green' : open.includes(stage) ? 'yellow' : 'red';
  const rows = events.map((event) => [
    `  ${paint('dim', isoTime(event.atMs))}`,
    stageName(event.stage),
    safeLine(event.reason),
  ]);
  return `${paint('bold', handle)}: ${paint(colour, stageName(stage))}\n${table(rows)}`;
}
