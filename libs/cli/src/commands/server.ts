import { Argument, type Command } from 'commander';

export const SERVICE_NAMES = ['gateway', 'dispatch', 'delivery'] as const;
export type ServiceName = (typeof SERVICE_NAMES)[number];

export interface ServerOptions {
  httpPort?: string;
  grpcPort?: string;
  natsPort?: string;
  json?: boolean;
}

/** The services are loaded only here, so that the other commands start quickly. */
export function addServerCommands(program: Command): void {
  const server = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .option('--http-port <port>', 'the HTTP port, where 0 picks a free one (default: 7420)')
      .option('--grpc-port <port>', 'the gRPC port, where 0 picks a free one (default: 7421)')
      .option('--json', 'print one line of JSON when ready');

  server('up', 'run the whole bus in this process, beside its own nats-server')
    .option('--nats-port <port>', "the broker's port, where 0 picks a free one (default: 7422)")
    .action(async (options: ServerOptions) => (await import('../launch/up.ts')).up(options));

  server('serve', 'run one replica of one service')
    .addArgument(new Argument('<service>').choices(SERVICE_NAMES))
    .action(async (name: ServiceName, options: ServerOptions) =>
      (await import('../launch/serve.ts')).serve(name, options),
    );
}
