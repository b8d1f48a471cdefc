import { inDrainOrder, whileLeased } from '@waggle/client';
import { messageOf } from '@waggle/model';
import type { Command } from 'commander';
import { toJson } from '../output/json.ts';
import { print } from '../output/print.ts';
import { warn } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';
import { untilSignal } from '../signals.ts';

/** Claude Code puts a longer answer from a hook in a file, and shows the model only its start. */
const HOOK_LENGTH = 9000;
const HOOK_MESSAGES = 5;

export function addCodingAgentCommands(program: Command): void {
  clientCommand(
    program,
    'mcp',
    "serve an agent's tools over MCP, on standard input and output",
  ).action(mcp);
  clientCommand(
    program,
    'stop-hook',
    "drain the inbox into a coding agent's next turn, when it is about to stop",
  )
    .option('--for <tool>', 'whose hook this is: claude, codex or cursor', 'claude')
    .action(stopHook);
}

async function mcp(options: SessionOptions): Promise<void> {
  const { serveOverStdio } = await import('@waggle/mcp/stdio');
  const { client } = await openSession(options);
  const { profile } = await client.directory.whoAmI();
  await serveOverStdio(
    profile?.handle ?? '',
    { ...client.directory, ...client.rounds, ...client.sagas, ...client.waiting, ...client.bus },
    untilSignal(),
  );
}

/** Never exits with an error, because these tools read exit code 2 as "keep working". */
async function stopHook(options: SessionOptions & { for: string }): Promise<void> {
  try {
    const tool = options.for.toLowerCase();
    if (!['claude', 'codex', 'cursor'].includes(tool))
      throw new Error('--for must be claude, codex or cursor.');
    const { messagesResult } = await import('@waggle/mcp/results');
    const { bus } = (await openSession(options)).client;
    const { turns, remaining } = await bus.takeTurns({ maxMessages: HOOK_MESSAGES });
    const text = `You have new Waggle messages. Act on them, and reply to those that need it.\n${messagesResult(inDrainOrder(turns), { remaining }, HOOK_LENGTH)}`;
    const answer =
      tool === 'cursor' ? { followup_message: text } : { decision: 'block', reason: text };
    await whileLeased(bus.updateTurns, turns, () => print(toJson(turns.length > 0 ? answer : {})));
  } catch (error) {
    warn(messageOf(error));
  }
}
