import { hash } from 'node:crypto';
import { readIfPresent, writePrivate } from '@waggle/home';
import { runBridge } from '@waggle/kanban';
import { quote, WaggleError } from '@waggle/model';
import { report } from '../output/print.ts';
import { safeLine, warn } from '../output/terminal.ts';
import { openSession, type SessionOptions } from '../session.ts';
import { untilSignal } from '../signals.ts';

const SHORTEST_WAIT_MS = 10;

interface Options extends SessionOptions {
  url: string;
  workspaceId?: string;
  reconnect: number;
}

export async function bridge(options: Options): Promise<void> {
  const { url, workspaceId } = options;
  if (!/^wss?:\/\//.test(url) || !URL.canParse(url)) {
    throw new WaggleError(
      'invalid_input',
      `${quote(url)} is not a WebSocket address, such as ws://127.0.0.1:3484/api/runtime/ws.`,
    );
  }
  const signal = untilSignal();
  const { client, home } = await openSession(options);
  const me = (await client.directory.whoAmI()).profile?.handle ?? '';
  const pathFor = (workspace: string): string =>
    home.path('kanban', `${me}-${hash('sha256', workspace).slice(0, 16)}.json`);
  await runBridge({
    url,
    workspaceId,
    token: process.env.KANBAN_TOKEN?.trim(),
    reconnectMs: Math.max(SHORTEST_WAIT_MS, options.reconnect),
    signal,
    load: async (workspace) => readIfPresent(pathFor(workspace)),
    save: async (workspace, memory) => writePrivate(pathFor(workspace), memory),
    async deliver(envelopeJson, idempotencyKey) {
      const { id, thread, duplicate, held } = await client.integration.emit(
        { envelopeJson, idempotencyKey },
        signal,
      );
      const { event, task } = JSON.parse(envelopeJson).orchestrator;
      if (held) warn(`${id} reads as an injection, and is held. \`waggle held list\` shows it.`);
      if (!duplicate)
        await report(options, { id, thread, event, state: task.state }, () =>
          safeLine(`${thread}: ${task.state}`),
        );
    },
    onConnected: (workspace) => warn(`Following the workspace ${workspace}, for ${me}.`),
    onProblem: warn,
  });
}
