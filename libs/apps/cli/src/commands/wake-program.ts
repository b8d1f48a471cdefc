import { spawn } from 'node:child_process';
import type { Client } from '@waggle/client';
import { findProgram } from '@waggle/home';
import { hasCode, quote, WaggleError } from '@waggle/model';
import { type Backlog, Folder, MessageFilter, Priority } from '@waggle/protocol';
import { parseArgsStringToArgv } from 'string-argv';
import { collect, report } from '../output/print.ts';

/** One run of the program is given at most this many ids, those of the oldest unread messages. */
export const MAX_IDS = 100;

export interface WakeOptions {
  me?: string;
  json?: boolean;
  remindAfter: number;
  maxReminders: number;
}

type Program = [path: string, ...args: string[]];

/** Splits words as a shell would, with quotes, and expands nothing. */
export function parseProgram(command: string): Program {
  const [name = '', ...args] = findProgram(command) ? [command] : parseArgsStringToArgv(command);
  const path = findProgram(name);
  if (path) return [path, ...args];
  throw new WaggleError(
    'invalid_input',
    `--exec: ${quote(name)} is not a program that can be run. It gets no shell, so name a script.`,
  );
}

/**
 * Runs the program when there is a new message that is not of low priority, which the protocol
 * calls `pressing`. Only one run happens at a time, and messages that arrive during it cause one
 * more. The program is given ids, never a sender's text.
 */
export async function wakeProgram(
  link: { client: Client },
  backlogs: AsyncIterable<Backlog>,
  program: Program,
  options: WakeOptions,
  stop: AbortController,
): Promise<void> {
  // A signal ends a run in progress. A timeout lets it finish.
  const killed = new AbortController();
  killed.signal.addEventListener('abort', () => stop.abort());
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => killed.abort());
  const filter = MessageFilter.create({ priorities: [Priority.URGENT, Priority.NORMAL] });
  let notifiedIds = new Set<string>();
  let newestNotifiedMs = 0;
  let reminders = 0;
  let remindAt = Number.POSITIVE_INFINITY;

  const runIfDue = async ({ pressing, newestPressingMs }: Backlog): Promise<void> => {
    if (pressing === 0) notifiedIds.clear();
    const due = performance.now() >= remindAt && reminders < options.maxReminders;
    const unchanged =
      newestPressingMs <= newestNotifiedMs && Math.min(pressing, MAX_IDS) === notifiedIds.size;
    if (pressing === 0 || (unchanged && !due)) return;
    const pages = link.client.bus.listInbox(
      { folder: Folder.ACTIONABLE, filter, limit: MAX_IDS },
      stop.signal,
    );
    const ids = await collect(pages, (page) => page.messages.map(({ id }) => id));
    const fresh =
      ids.some((id) => !notifiedIds.has(id)) ||
      (pressing > MAX_IDS && newestPressingMs > newestNotifiedMs);
    notifiedIds = new Set(ids);
    newestNotifiedMs = newestPressingMs;
    if (ids.length === 0 || !(fresh || due)) return;
    reminders = fresh ? 0 : reminders + 1;
    const event = fresh ? 'new_message' : 'reminder';
    if (options.json) await report(options, { event, ids }, String);
    await run(program, ids, event, options, killed.signal);
    remindAt = performance.now() + options.remindAfter * 2 ** reminders;
  };

  for await (const backlog of backlogs) {
    await runIfDue(backlog).catch((error: unknown) => {
      if (!stop.signal.aborted && !hasCode(error, 'unavailable')) throw error;
    });
  }
}

function run(
  [path, ...args]: Program,
  ids: string[],
  event: string,
  { me, json }: WakeOptions,
  signal: AbortSignal,
): Promise<void> {
  const env = {
    ...process.env,
    WAGGLE_ME: me,
    WAGGLE_EVENT: event,
    WAGGLE_MESSAGE_IDS: ids.join(' '),
  };
  const child = spawn(path, [...args, ...ids], { env, signal, stdio: ['ignore', json ? 2 : 1, 2] });
  return new Promise((resolve) => {
    const done = (problem: unknown): void => {
      if (problem && !signal.aborted)
        process.stderr.write(`waggle: ${path} failed (${problem}).\n`);
      resolve();
    };
    child.once('error', (error) => done(error.message));
    child.once('exit', (code, killedBy) => done(killedBy ?? (code !== 0 && `exit code ${code}`)));
  });
}
