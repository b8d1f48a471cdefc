import { isatty } from 'node:tty';
import { apiSaga } from '@waggle/api';
import type { Client } from '@waggle/client';
import { LIMITS, WaggleError } from '@waggle/model';
import { Saga, SagaWish } from '@waggle/protocol';
import type { Command } from 'commander';
import { follow } from '../follow.ts';
import { duration, withListing } from '../input/flags.ts';
import { readText } from '../input/read-text.ts';
import { print, report } from '../output/print.ts';
import { SagaProgress, sagaText, stateText } from '../output/saga-view.ts';
import { ago, safeLine, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

interface WaitOptions extends SessionOptions {
  wait?: boolean;
  timeout?: number;
}

export function addSagaCommands(program: Command): void {
  const saga = program
    .command('saga')
    .description('run ordered steps across agents, undone in reverse');
  const commandWithWait = (usage: string, description: string): Command =>
    clientCommand(saga, usage, description)
      .option('--wait', 'show its progress until it has ended or is stuck')
      .option('--timeout <duration>', 'with --wait: then exit 4 (default: never)', duration);
  commandWithWait(
    'start <file>',
    'start one from YAML or JSON; - is standard input. With --wait, exit 1 unless it completes',
  )
    .option('--key <key>', 'makes a retry harmless: the same key gives the same one saga')
    .action(start);
  withListing(clientCommand(saga, 'list', 'list the newest sagas')).action(list);
  commandWithWait('show <id>', 'show one, step by step').action(
    async (id: string, options: WaitOptions) => {
      const { client } = await openSession(options);
      await display(client, await client.sagas.getSaga({ id }), options, 'completed');
    },
  );
  for (const [name, wish, what] of [
    ['cancel', SagaWish.CANCEL, 'roll it back'],
    ['retry', SagaWish.RETRY, "try a stuck saga's owed undos again"],
    ['abandon', SagaWish.ABANDON, "give up a stuck saga's owed undos"],
  ] as const) {
    commandWithWait(`${name} <id>`, what).action(async (id: string, options: WaitOptions) => {
      const { client } = await openSession(options);
      await display(
        client,
        await client.sagas.steerSaga({ id, wish }),
        options,
        name === 'abandon' ? 'abandoned' : 'compensated',
      );
    });
  }
}

async function start(file: string, options: WaitOptions & { key?: string }): Promise<void> {
  if (options.key?.trim() === '')
    throw new WaggleError('invalid_input', '--key is empty. Give it a value.');
  const definition = await readText(
    file === '-' ? file : `@${file.replace(/^@/, './@')}`,
    'definition',
    LIMITS.definitionBytes,
  );
  const { client } = await openSession(options);
  const source = file === '-' ? 'Standard input' : file;
  const started = await client.sagas.startSaga({ definition, source, idempotencyKey: options.key });
  for (const warning of started.warnings) process.stderr.write(`Warning: ${safeLine(warning)}\n`);
  await display(client, started, options, 'completed');
}

async function display(
  client: Client,
  { saga: given = Saga.create(), warnings }: { saga: Saga | undefined; warnings?: string[] },
  options: WaitOptions,
  expectedState: string,
): Promise<void> {
  let saga = apiSaga(given);
  if (!options.wait) return report(options, { ...saga, warnings }, () => sagaText(saga));
  const { id } = saga;
  const progress = new SagaProgress(isatty(1));
  try {
    for await (const update of follow(
      (signal) => client.sagas.watchSaga({ id }, signal),
      options.timeout ?? 0,
      `Saga ${id}`,
    )) {
      saga = apiSaga(update.saga ?? given);
      if (!options.json) await print(progress.show(saga));
    }
  } finally {
    if (options.json) await report(options, { ...saga, warnings }, String);
  }
  if (saga.state !== expectedState)
    throw new WaggleError(
      'failed_precondition',
      `The saga is ${saga.state}. ${saga.error ?? ''}`.trim(),
    );
}

async function list(options: SessionOptions & { limit?: number; open?: boolean }): Promise<void> {
  const { client } = await openSession(options);
  const sagas = (
    await client.sagas.listSagas({ limit: options.limit, onlyOpen: options.open })
  ).sagas.map(apiSaga);
  await report(options, sagas, () => {
    const rows = sagas.map((one) => [
      one.id,
      safeLine(one.name),
      stateText(one.state),
      safeLine(one.currentStep ?? ''),
      one.starter,
      ago(Date.parse(one.created)),
    ]);
    return rows.length > 0
      ? table(rows, ['ID', 'NAME', 'STATE', 'AT', 'STARTER', 'STARTED'])
      : 'No sagas. Start one with `waggle saga start FILE`.';
  });
}
