import { apiSchema } from '@waggle/api';
import { Schema } from '@waggle/protocol';
import type { Command } from 'commander';
import { commaList, count, weightList } from '../input/flags.ts';
import { report } from '../output/print.ts';
import { safeLine, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

const rounds = async (options: SessionOptions) => (await openSession(options)).client.rounds;

export function addSchemaCommands(program: Command): void {
  const schema = program.command('schema').description('keep the features that rounds vote on');
  clientCommand(
    schema,
    'put <name> [features...]',
    'make a schema, or a new version with exactly these features',
  )
    .aliases(['add', 'create'])
    .option('--features <names>', 'the same, separated by commas', commaList)
    .option(
      '--weights <weights>',
      'NAME=N, separated by commas (default: as before, or 1)',
      weightList,
    )
    .action(
      async (
        name: string,
        named: string[],
        options: SessionOptions & { features?: string[]; weights?: Record<string, number> },
      ) => {
        const features = [...named, ...(options.features ?? [])]
          .flatMap((text) => commaList(text))
          .map((feature) => feature.trim());
        await show(
          options,
          await (await rounds(options)).putSchema({
            name,
            features,
            weights: new Map(Object.entries(options.weights ?? {})),
          }),
        );
      },
    );
  clientCommand(
    schema,
    'show <name>',
    'show its bits and weights; the JSON is what SchemaManager imports',
  )
    .option('--at <version>', 'an earlier version', count)
    .action(async (name: string, options: SessionOptions & { at?: number }) =>
      show(options, await (await rounds(options)).getSchema({ name, version: options.at })),
    );
  clientCommand(schema, 'list', 'list them').action(async (options: SessionOptions) => {
    const { schemas } = await (await rounds(options)).listSchemas();
    const rows = schemas.map(({ name, version, features }) => [
      name,
      String(version),
      String(features.length),
    ]);
    await report(
      options,
      schemas.map((one) => apiSchema(one)),
      () =>
        rows.length > 0
          ? table(rows, ['NAME', 'VERSION', 'FEATURES'])
          : 'No schemas. Make one with `waggle schema put NAME FEATURE…`.',
    );
  });
  clientCommand(
    schema,
    'prune <name>',
    'give the bits to the features that its recent rounds used most',
  ).action(async (name: string, options: SessionOptions) =>
    show(options, await (await rounds(options)).pruneSchema({ name })),
  );
  clientCommand(schema, 'remove <name>', 'remove it; rounds keep their copies').action(
    async (name: string, options: SessionOptions) => {
      await (await rounds(options)).removeSchema({ name });
      await report(options, { name, removed: true }, () => `Removed ${name}.`);
    },
  );
}

function show(
  options: SessionOptions,
  { schema = Schema.create() }: { schema: Schema | undefined },
): Promise<void> {
  const rows = schema.features.map(({ name, bit, weight }) => [
    bit < 0 ? '-' : String(bit),
    safeLine(name),
    String(weight),
  ]);
  return report(
    options,
    apiSchema(schema),
    () =>
      `${schema.name}, version ${schema.version} (${schema.fingerprint})\n${table(rows, ['BIT', 'FEATURE', 'WEIGHT'])}`,
  );
}
