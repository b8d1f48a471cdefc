/**
 * Starts a bus whose conversations already have history. Filling can take minutes, so each shape of
 * history is filled once, and every run starts on a copy of that stopped home.
 */

import { execFileSync } from 'node:child_process';
import { mkdtempSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { AgentStream } from '@waggle/client';
import { inSandbox, type Sandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { inFlight, until } from '../harness/until.ts';
import { bodyOf } from './body.ts';

export const CALLER = 'caller';
const SENDS_IN_FLIGHT = 1000;

/** Each conversation is a named thread between the caller and one of the worker agents. */
export interface HistoryShape {
  readonly workerAgents: number;
  readonly conversations: number;
  /** In each conversation. The two members take turns to send them, and all are handled. */
  readonly messages: number;
}

export const threadOf = (conversation: number): string => `key-${conversation}`;

export const workerOf = (conversation: number, { workerAgents }: HistoryShape): string =>
  `worker-${conversation % workerAgents}`;

/** The folder of each filled home, by its shape's JSON. */
const filledHomes = new Map<string, string>();

/** Runs `waggle up` with its defaults, except that the harness raises the rate and loop limits. */
export async function startFilledBus(
  sandbox: Sandbox,
  shape: HistoryShape,
): Promise<SingleProcess> {
  const home = filledHomes.get(JSON.stringify(shape)) ?? (await fillHome(shape));
  filledHomes.set(JSON.stringify(shape), home);
  const waggle = await SingleProcess.create(sandbox);
  execFileSync('cp', ['--archive', home, waggle.home.root]);
  // Otherwise the copy would be written out during the run, and slow the broker's own syncs.
  execFileSync('sync', ['--file-system', waggle.home.root]);
  await waggle.up();
  return waggle;
}

/** Returns a stopped home, which is removed when this process exits. */
function fillHome(shape: HistoryShape): Promise<string> {
  console.error(
    `Filling ${shape.conversations} conversations with ${shape.messages} messages each…`,
  );
  return inSandbox(async (sandbox) => {
    const waggle = await SingleProcess.start(sandbox, { WAGGLE_FSYNC: '1s' });
    await converse(waggle, shape);
    await waggle.server.stop();
    const folder = mkdtempSync(join(tmpdir(), 'waggle-bench-'));
    process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
    renameSync(waggle.home.root, join(folder, 'home'));
    return join(folder, 'home');
  });
}

/** Nothing here is measured, so it uses the internal client, which fetches no history. */
async function converse(waggle: SingleProcess, shape: HistoryShape): Promise<void> {
  const { workerAgents, conversations, messages } = shape;
  const handles = [CALLER, ...Array.from({ length: workerAgents }, (_, i) => workerOf(i, shape))];
  await waggle.addAgents(...handles);
  let handled = 0;
  const streams = new Map<string, AgentStream>();
  for (const handle of handles) {
    const stream = waggle.connect(handle, {
      concurrency: 100,
      async handle(turn) {
        await turn.ack();
        handled += turn.messages.length;
      },
    });
    streams.set(handle, stream);
  }
  const total = conversations * messages;
  await inFlight(SENDS_IN_FLIGHT, total, async (i) => {
    const conversation = i % conversations;
    const worker = workerOf(conversation, shape);
    const [from, to] = Math.floor(i / conversations) % 2 ? [worker, CALLER] : [CALLER, worker];
    await streams.get(from)?.send({ to: [to], thread: threadOf(conversation), body: bodyOf(i) });
  });
  await until('the history is handled', () => handled >= total, 600_000);
  await Promise.all([...streams.values()].map((stream) => stream.close()));
}
