import { Argument, type Command } from 'commander';
import { count } from '../input/flags.ts';
import { SERVICE_NAMES, type ServerOptions, type ServiceName } from '../launch/options.ts';
import { print } from '../output/print.ts';

/** The services are loaded only here, so that the other commands start quickly. */
export function addServerCommands(program: Command): void {
  const server = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .option('--http-port <port>', 'the HTTP port, where 0 picks a free one (default: 7420)')
      .option('--grpc-port <port>', 'the gRPC port, where 0 picks a free one (default: 7421)')
      .option('--monitor-port <port>', 'a port for probes and metrics alone (default: none)')
      .option('--json', 'print one line of JSON when ready');

  server('up', 'run the whole bus in this process, beside its own nats-server')
    .option('--nats-port <port>', "the broker's port, where 0 picks a free one (default: 7422)")
    .action(async (options: ServerOptions) => (await import('../launch/up.ts')).up(options));

  server('serve', 'run one replica of one service')
    .addArgument(new Argument('<service>').choices(SERVICE_NAMES))
    .action(async (name: ServiceName, options: ServerOptions) =>
      (await import('../launch/serve.ts')).serve(name, options),
    );

  program
    .command('nats-issuer')
    .description("print a new key pair for signing adapters' logins, for your own nats-server")
    .action(async () => {
      const { key, seed } = await (await import('@waggle/bus')).newIssuer();
      await print(`ISSUER_KEY=${key}\nISSUER_SEED=${seed}\n`);
    });
  program
    .command('nats-accounts')
    .description('print the NATS users that the services need, for your own nats-server')
    .option('--partitions <count>', 'the number of partitions', count, 8)
    .action(async ({ partitions }: { partitions: number }) =>
      print((await import('@waggle/bus')).accountsConfig(Math.min(partitions, 256))),
    );
}
