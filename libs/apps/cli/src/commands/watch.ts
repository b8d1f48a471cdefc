import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '@waggle/async';
import type { Client } from '@waggle/client';
import { formatDuration, hasCode, WaggleError } from '@waggle/model';
import { Backlog, Folder, type Message } from '@waggle/protocol';
import { type Command, Option } from 'commander';
import { count, duration } from '../input/flags.ts';
import { messageJson, messageSummary } from '../output/message-view.ts';
import { collect, report } from '../output/print.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';
import { MAX_IDS, parseProgram, type WakeOptions, wakeProgram } from './wake-program.ts';

interface WatchOptions extends SessionOptions, WakeOptions {
  timeout?: number;
  exec?: string;
}

export function addWatchCommand(program: Command): void {
  clientCommand(program, 'watch', 'wait until anything is unread, and consume nothing')
    .option(
      '--timeout <duration>',
      'then exit 4; 0 is never (default: 60s, or never with --exec)',
      duration,
    )
    .option('--exec <command>', 'keep running, and run this with the ids of new messages')
    .addOption(
      new Option('--remind-after <duration>', 'with --exec: run it again while they stay unread')
        .argParser(duration)
        .default(60_000, '60s'),
    )
    .option('--max-reminders <count>', 'with --exec: at most this often', count, 3)
    .action(watch);
}

async function watch(options: WatchOptions): Promise<void> {
  const program = options.exec === undefined ? undefined : parseProgram(options.exec);
  const { timeout = program ? 0 : 60_000 } = options;
  const link = { client: (await openSession(options)).client };
  const stop = new AbortController();
  const backlogs = watchBacklog(link, options, timeout, stop);
  try {
    if (program) await wakeProgram(link, backlogs, program, options, stop);
    else await firstUnread(link, backlogs, options);
  } catch (error) {
    if (options.json && hasCode(error, 'timeout'))
      await report(options, { event: 'timeout', messages: [] }, String);
    throw error;
  }
}

async function firstUnread(
  link: { client: Client },
  backlogs: AsyncIterable<Backlog>,
  options: WatchOptions,
): Promise<void> {
  let event = 'existing';
  for await (const { depth } of backlogs) {
    const request = { folder: Folder.ACTIONABLE, limit: MAX_IDS };
    const messages: Message[] =
      depth > 0 ? await collect(link.client.bus.listInbox(request), (page) => page.messages) : [];
    if (messages.length > 0) {
      const json = { event, messages: messages.map(messageJson) };
      return report(options, json, () => messages.map(messageSummary).join('\n\n'));
    }
    event = 'new_message';
  }
}

/**
 * Yields the inbox's backlog until the timeout. Once connected, it reconnects when the bus
 * restarts, even on another port.
 */
async function* watchBacklog(
  link: { client: Client },
  options: SessionOptions,
  timeoutMs: number,
  stop: AbortController,
): AsyncGenerator<Backlog> {
  const { signal } = stop;
  const late = new WaggleError(
    'timeout',
    `The watch timed out after ${formatDuration(timeoutMs)}.`,
  );
  const deadline = performance.now() + timeoutMs;
  let connected = false;
  for (let failures = 0; !signal.aborted; ) {
    try {
      if (failures > 0) {
        link.client.close();
        link.client = (await openSession(options)).client;
      }
      for await (const { backlog = Backlog.create() } of link.client.bus.watchInbox({}, signal)) {
        // The timer starts only after the first report, so that even the shortest timeout shows
        // what is already unread.
        if (!connected && timeoutMs > 0)
          setTimeout(() => stop.abort(late), deadline - performance.now());
        connected = true;
        failures = 0;
        yield backlog;
      }
    } catch (error) {
      if (!signal.aborted && !(connected && hasCode(error, 'unavailable'))) throw error;
    }
    await sleep(backoffMs(++failures, 100, 2000), undefined, { signal }).catch(() => undefined);
  }
  if (signal.reason === late) throw late;
}
