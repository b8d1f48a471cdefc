import { findProgram } from '@waggle/home';
import { messageOf, quote, WaggleError } from '@waggle/model';
import { Role } from '@waggle/protocol';
import type { Command } from 'commander';
import { count } from '../input/flags.ts';
import { report } from '../output/print.ts';
import { warn } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';
import { untilSignal } from '../signals.ts';

interface Options extends SessionOptions {
  export?: string;
  concurrency: number;
}

export function addRuntimeCommand(program: Command): void {
  clientCommand(
    program,
    'runtime <module> [program...]',
    "run an agent's tasks on an adapter module, or with `command -- PROGRAM ARGS` on any program",
  )
    .option('--export <name>', "which of the module's exports is the adapter")
    .option('--concurrency <count>', 'the most tasks at once', count, 4)
    .action(runtime);
}

async function runtime(module: string, words: string[], options: Options): Promise<void> {
  const { commandAdapter, loadAdapter, TaskHost } = await import('@waggle/runtime');
  if (options.concurrency === 0)
    throw new WaggleError('invalid_input', '--concurrency must be at least 1.');
  if ((module === 'command') !== words.length > 0) {
    throw new WaggleError(
      'invalid_input',
      'Give a module alone, or a program like this: waggle runtime command --me bob -- my-agent --print {prompt}',
    );
  }
  if (words[0] !== undefined && !findProgram(words[0])) {
    throw new WaggleError(
      'invalid_input',
      `${quote(words[0])} is not a program that can be run. It gets no shell, so give each argument by itself.`,
    );
  }
  // Neither an adapter's stray error nor a closed pipe may stop the host.
  let host: InstanceType<typeof TaskHost> | undefined;
  process.on('uncaughtException', (error) =>
    host ? host.failCurrentTask(error) : warn(`The adapter threw: ${messageOf(error)}`),
  );
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  const adapter =
    module === 'command' ? commandAdapter(words) : await loadAdapter(module, options.export);
  const { client } = await openSession(options);
  const { profile } = await client.directory.whoAmI();
  if (profile?.role !== Role.AGENT)
    throw new WaggleError('invalid_input', 'A runtime works for an agent. Name one with --me.');

  host = new TaskHost({ client, adapter, concurrency: options.concurrency, log: warn });

  const ready = { agent: profile.handle, runtime: adapter.runtime };
  await report(
    options,
    ready,
    () =>
      `Running ${ready.agent}'s tasks. Start one with: waggle task start ${ready.agent} --prompt TEXT`,
  );
  await host.run(untilSignal());
}
