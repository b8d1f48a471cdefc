import { setTimeout as sleep } from 'node:timers/promises';
import { Home } from '@waggle/home';
import { hasCode, OPERATOR, statusName, WaggleError } from '@waggle/model';
import { RequestStatus } from '@waggle/protocol';
import type { Command } from 'commander';
import { duration } from '../input/flags.ts';
import { gatewayUrl, keysFor } from '../session.ts';
import { reportKey } from './keys.ts';

const POLL_MS = 1000;

interface Options {
  owner: string;
  description?: string;
  developerInfo?: string;
  timeout: number;
  json?: boolean;
}

export function addRegisterCommand(program: Command): void {
  program
    .command('register <name>')
    .description('with no key: ask an owner to approve a new agent, wait, and save its key')
    .option('--owner <handle>', 'who is to approve it', OPERATOR)
    .option('--description <text>', 'what it does')
    .option('--developer-info <text>', 'who made it')
    .option('--timeout <duration>', 'then exit 4; 0 is never', duration, 0)
    .option('--json', 'print JSON')
    .action(register);
}

async function register(name: string, options: Options): Promise<void> {
  const home = Home.from(process.env);
  const url = gatewayUrl(home);
  const { Client } = await import('@waggle/client');
  const { registration } = new Client({ url, ca: process.env.WAGGLE_CA });
  const ticket = await registration.register({ ...options, name });
  process.stderr.write(
    `Waiting for ${options.owner} to run: waggle request approve ${ticket.requestId}\n`,
  );

  const deadline = performance.now() + (options.timeout || Number.POSITIVE_INFINITY);
  for (; performance.now() < deadline; await sleep(POLL_MS)) {
    const polled = await registration.pollRegistration(ticket).catch((error: unknown) => {
      if (!hasCode(error, 'unavailable') && !hasCode(error, 'rate_limited')) throw error;
    });
    if (!polled || polled.status === RequestStatus.PENDING) continue;
    if (!polled.key)
      throw new WaggleError('forbidden', `The registration is ${statusName(polled.status)}.`);
    await reportKey(
      options,
      keysFor(home, url),
      polled,
      `Approved as ${polled.handle}, with the key`,
    );
    await registration.pollRegistration({ ...ticket, acknowledge: true });
    return;
  }
  throw new WaggleError(
    'timeout',
    `${options.owner} has not decided. Register again when they can.`,
  );
}
