import { Home } from '@waggle/home';
import { WaggleError } from '@waggle/model';
import type { Command } from 'commander';
import { duration } from '../input/flags.ts';
import { print, report } from '../output/print.ts';
import { clientCommand, openSession, type Session, type SessionOptions } from '../session.ts';
import { untilSignal } from '../signals.ts';

export function addConsoleCommands(program: Command): void {
  clientCommand(program, 'console', 'print a link that signs an owner in to the console, once')
    .option('--url <url>', "the gateway's HTTP address (default: that of the bus in this home)")
    .action(async (options: SessionOptions & { url?: string }) => {
      const url = await signInLink(await openSession(options), options.url);
      if (!url)
        throw new WaggleError(
          'invalid_input',
          "Give the gateway's HTTP address, such as --url https://waggle.example.com.",
        );
      await report(options, { url }, () => url);
    });
  clientCommand(
    program,
    'demo',
    'fill the bus with a few live agents, rounds and sagas, until Ctrl-C',
  )
    .option('--for <duration>', 'stop after this long', duration)
    .action(demo);
}

async function signInLink({ client, url }: Session, given?: string): Promise<string | undefined> {
  const local = Home.from(process.env).addresses();
  const http = given ?? (local?.grpc === url ? local.http : undefined);
  return http && http.replace(/\/+$/, '') + (await client.directory.createSignInLink()).path;
}

async function demo(options: SessionOptions & { for?: number }): Promise<void> {
  const { runDemo } = await import('../demo/run-demo.ts');
  const session = await openSession(options);
  const timeUp = new AbortController();
  if (options.for) setTimeout(() => timeUp.abort(), Math.min(options.for, 2 ** 31 - 1));
  const signal = AbortSignal.any([untilSignal(), timeUp.signal]);
  await runDemo(session, signal, async (agents) => {
    const url = (await signInLink(session)) ?? null;
    await report(
      options,
      { agents, url },
      () =>
        `${agents.join(', ')} are at work. Ctrl-C stops them.${url ? `\nWatch them at ${url}` : ''}`,
    );
  });
  if (!options.json) await print('Stopped. `waggle agent remove HANDLE` removes each.\n');
}
