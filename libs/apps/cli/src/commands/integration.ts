import { type Command, Option } from 'commander';
import { duration } from '../input/flags.ts';
import { clientCommand } from '../session.ts';

const HOOKS = ['after_create', 'before_run', 'after_run', 'before_remove'];

/** Each integration is loaded only when its command runs, so that a hook starts quickly. */
export function addIntegrationCommands(program: Command): void {
  const integration = program
    .command('integration')
    .description("bring an orchestrator's events into an agent's inbox");
  const symphony = integration.command('symphony').description("Symphony's workspace hooks");
  const editing = (name: string, description: string): Command =>
    clientCommand(symphony, name, description)
      .option('--workflow <file>', 'the file', 'WORKFLOW.md')
      .option('--check', 'only say what would change');
  const workflow = () => import('../integrations/symphony-hooks.ts');
  editing('init', 'add our block to the four hooks')
    .addOption(
      new Option('--force', 'does nothing: a block that differs is always replaced').hideHelp(),
    )
    .action(async (options) => (await workflow()).init(options));
  editing('remove', 'take it out again').action(async (options) =>
    (await workflow()).remove(options),
  );
  clientCommand(symphony, 'emit', "send a hook's event, or spool it if the bus is down")
    .addOption(
      new Option('--event <hook>', 'which hook is running').choices(HOOKS).makeOptionMandatory(),
    )
    .option('--workspace <folder>', 'the workspace (default: the working folder)')
    .option('--identifier <text>', "the task (default: the folder's name)")
    .action(async (options) => (await import('../integrations/symphony-emit.ts')).emit(options));

  clientCommand(
    integration.command('kanban').description('Cline Kanban'),
    'bridge',
    "follow a board, and send its tasks' changes; KANBAN_TOKEN is its bearer token",
  )
    .option('--url <url>', "Kanban's WebSocket", 'ws://127.0.0.1:3484/api/runtime/ws')
    .option('--workspace-id <id>', 'the board (default: the one that is open in Kanban)')
    .addOption(
      new Option('--reconnect <duration>', 'the wait between tries')
        .argParser(duration)
        .default(3000, '3s'),
    )
    .action(async (options) => (await import('../integrations/kanban-bridge.ts')).bridge(options));
}
