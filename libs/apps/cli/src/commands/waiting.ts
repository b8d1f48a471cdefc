import { apiWaitingTurn } from '@waggle/api';
import type { ListWaitingTurnsResponse } from '@waggle/protocol';
import type { Command } from 'commander';
import { count } from '../input/flags.ts';
import { report } from '../output/print.ts';
import { ago, table } from '../output/terminal.ts';
import { timeLeft, waitText } from '../output/trace-view.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

type Options = SessionOptions & { approvals?: boolean; limit?: number };

const HEADING = ['AGENT', 'REQUEST', 'WAITS FOR', 'SINCE', 'LEFT', 'ID'];

export function addWaitingCommand(program: Command): void {
  clientCommand(program, 'waiting', 'list the turns that are waiting, and for what')
    .option('--approvals', 'only those that wait for your decision')
    .option('--limit <count>', 'at most this many, up to 1000 (default: 100)', count)
    .action(waiting);
}

async function waiting(options: Options): Promise<void> {
  const { approvals: onlyApprovals = false, limit } = options;
  const { client } = await openSession(options);
  const list = await client.waiting.listWaitingTurns({ onlyApprovals, limit });
  const json = { turns: list.turns.map(apiWaitingTurn), total: list.total };
  await report(options, json, () => listText(list, onlyApprovals));
}

function listText({ turns, total }: ListWaitingTurnsResponse, onlyApprovals: boolean): string {
  if (total === 0)
    return onlyApprovals ? 'No turn waits for your decision.' : 'No turn is waiting.';
  const rows = turns.flatMap(({ agent, messageId, waits }) =>
    waits.map((wait, i) => [
      ...(i === 0 ? [agent, messageId || '-'] : ['', '']),
      waitText(wait),
      ago(wait.sinceMs),
      timeLeft(wait),
      wait.messageId,
    ]),
  );
  return [
    table(rows, HEADING),
    total > turns.length &&
      `This shows ${turns.length} of ${total} turns, longest waiting first. --limit shows up to 1000.`,
    onlyApprovals &&
      'Read one with `waggle read --id ID`, and decide it with `waggle approve ID` or `waggle reject ID`.',
  ]
    .filter(Boolean)
    .join('\n\n');
}
