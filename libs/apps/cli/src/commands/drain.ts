import { inDrainOrder, whileLeased } from '@waggle/client';
import type { Command } from 'commander';
import { count } from '../input/flags.ts';
import { toJson } from '../output/json.ts';
import { messageJson, messageText } from '../output/message-view.ts';
import { print } from '../output/print.ts';
import { paint, plural } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

interface DrainOptions extends SessionOptions {
  limit: number;
}

export function addDrainCommand(program: Command): void {
  clientCommand(program, 'drain', 'print new messages, and mark them handled')
    .option('--limit <count>', 'the most messages; 0 is all', count, 20)
    .option('--include-body', 'accepted for scripts; bodies are always included')
    .action(drain);
}

/**
 * Takes a page of messages, prints it, and only then acknowledges it. A page that cannot be printed
 * is released.
 */
async function drain(options: DrainOptions): Promise<void> {
  const { client } = await openSession(options);
  let wanted = options.limit || Number.POSITIVE_INFINITY;
  let drained = 0;
  for (let last = false; !last; ) {
    const maxMessages = Math.min(wanted - drained, 1000);
    const { turns, remaining } = await client.bus
      .takeTurns({ maxMessages })
      .catch(async (error: unknown) => {
        // The messages already printed have been acknowledged, so their JSON document must still be
        // completed.
        if (options.json && drained > 0) await print(`],"count":${drained},"remaining":null}\n`);
        throw error;
      });
    const messages = inDrainOrder(turns);
    const parts = messages.map((message, i) =>
      options.json
        ? (drained + i > 0 ? ',' : '') + toJson(messageJson(message)).trimEnd()
        : `${drained + i > 0 ? '\n' : ''}${messageText(message)}\n`,
    );
    if (options.json && drained === 0) parts.unshift('{"drained":[');
    drained += messages.length;
    // Messages that arrive from now on wait for the next drain. Otherwise a busy sender could keep
    // this one from ending.
    wanted = Math.min(wanted, drained + remaining);
    last = drained >= wanted || messages.length === 0;
    if (last) parts.push(ending(options, drained, remaining));
    await whileLeased(client.bus.updateTurns, turns, () => print(parts.join('')));
  }
}

function ending({ json }: DrainOptions, drained: number, remaining: number): string {
  if (json) return `],"count":${drained},"remaining":${remaining}}\n`;
  return drained > 0 && remaining > 0
    ? `\n${paint('dim', `${plural(remaining, 'more message')} waiting.`)}\n`
    : '';
}
