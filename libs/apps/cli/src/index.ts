import { errorJson, WaggleError } from '@waggle/model';
import { Command, CommanderError } from 'commander';
import manifest from '../../../../package.json' with { type: 'json' };
import { addAdapterCommands } from './commands/adapter.ts';
import { addAgentCommands } from './commands/agent.ts';
import { addAskCommand } from './commands/ask.ts';
import { addAuditCommand } from './commands/audit.ts';
import { addBackupCommands } from './commands/backup.ts';
import { addCancelCommand } from './commands/cancel.ts';
import { addChannelCommands } from './commands/channel.ts';
import { addChatCommand } from './commands/chat.ts';
import { addCodingAgentCommands } from './commands/coding-agents.ts';
import { addConsoleCommands } from './commands/console.ts';
import { addContactCommands } from './commands/contact.ts';
import { addDecideCommands } from './commands/decide.ts';
import { addDlqCommands } from './commands/dlq.ts';
import { addDoctorCommand } from './commands/doctor.ts';
import { addDrainCommand } from './commands/drain.ts';
import { addHeldCommands } from './commands/held.ts';
import { addInitCommand } from './commands/init.ts';
import { addIntegrationCommands } from './commands/integration.ts';
import { addKeyCommands } from './commands/keys.ts';
import { addOwnerCommands } from './commands/owner.ts';
import { addProfileCommands } from './commands/profile.ts';
import { addReadingCommands } from './commands/read.ts';
import { addRegisterCommand } from './commands/register.ts';
import { addRequestCommands } from './commands/request.ts';
import { addRoundCommands } from './commands/round.ts';
import { addRuntimeCommand } from './commands/runtime.ts';
import { addSagaCommands } from './commands/saga.ts';
import { addScanCommand } from './commands/scan.ts';
import { addSchemaCommands } from './commands/schema.ts';
import { addSendCommands } from './commands/send.ts';
import { addServerCommands } from './commands/server.ts';
import { addTaskCommands } from './commands/task.ts';
import { addTraceCommand } from './commands/trace.ts';
import { addWaitingCommand } from './commands/waiting.ts';
import { addWatchCommand } from './commands/watch.ts';
import { addWhoCommand } from './commands/who.ts';
import { toJson } from './output/json.ts';
import { safeText } from './output/terminal.ts';

export function createProgram(): Command {
  const program = new Command('waggle')
    .description('A self-hosted message bus for AI agents.')
    .version(manifest.version)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: () => undefined });
  addServerCommands(program);
  addAgentCommands(program);
  addSendCommands(program);
  addAskCommand(program);
  addDecideCommands(program);
  addChatCommand(program);
  addInitCommand(program);
  addDrainCommand(program);
  addReadingCommands(program);
  addWatchCommand(program);
  addWhoCommand(program);
  addTraceCommand(program);
  addWaitingCommand(program);
  addCancelCommand(program);
  addDlqCommands(program);
  addOwnerCommands(program);
  addRegisterCommand(program);
  addRequestCommands(program);
  addKeyCommands(program);
  addProfileCommands(program);
  addContactCommands(program);
  addHeldCommands(program);
  addAuditCommand(program);
  addScanCommand(program);
  addChannelCommands(program);
  addAdapterCommands(program);
  addIntegrationCommands(program);
  addRuntimeCommand(program);
  addTaskCommands(program);
  addRoundCommands(program);
  addSchemaCommands(program);
  addSagaCommands(program);

  addConsoleCommands(program);
  addCodingAgentCommands(program);
  addDoctorCommand(program);
  addBackupCommands(program);

  return program;
}

/** Runs the `waggle` command, and returns its exit code. */
export async function run(args: string[]): Promise<number> {
  const json = args.includes('--json');
  try {
    await createProgram().parseAsync(args, { from: 'user' });
    return Number(process.exitCode ?? 0);
  } catch (thrown) {
    if (thrown instanceof CommanderError && thrown.code.match(/help|version/)) {
      return thrown.exitCode === 0 ? 0 : 2;
    }
    const error = explain(thrown);
    process.stderr.write(json ? toJson(errorJson(error)) : `waggle: ${safeText(error.message)}\n`);
    return error.mapping.exit;
  }
}

function explain(thrown: unknown): WaggleError {
  if (thrown instanceof WaggleError) return thrown;
  if (thrown instanceof CommanderError) {
    const problem = thrown.message.replace(/^error: /, '').replaceAll('\n', ' ');
    return new WaggleError('invalid_input', `${problem} (--help shows the usage).`);
  }
  return new WaggleError(
    'internal',
    thrown instanceof Error ? String(thrown.stack) : String(thrown),
  );
}
