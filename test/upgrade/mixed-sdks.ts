import assert from 'node:assert/strict';
import { ROOT, type Sandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { loadBuild, type OldBuild, OldClients } from './old-clients.ts';
import type { Json } from './released-api.ts';

const TURNS_EACH = 3;

/**
 * One agent is served by a release's SDK and by today's in turn, first on that release's server and
 * then on today's. Each must find the history and the session that the other left.
 */
export async function alternateSdks(
  sandbox: Sandbox,
  old: OldBuild,
  report: (line: string) => void,
): Promise<{ turns: number; failures: string[] }> {
  const today = await loadBuild(ROOT);
  const waggle = await SingleProcess.create(sandbox);
  const thread: string[] = [];
  for (const server of [old, today]) {
    waggle.checkout = server.folder;
    await waggle.up();
    if (server === old) await waggle.addAgents('bob');
    // Sessions are in the server's memory, so each server starts with none.
    const session: string[] = [];
    for (const sdk of [old, today, old, today]) {
      const seen: Json[] = [];
      const agent = new OldClients(sdk, waggle, { grpc: waggle.url }).agent('bob', {
        sessions: { enabled: true },
      });
      agent.on('message', ({ messages, history, session, replyFinal }: Json) => {
        const texts = (list: Json[]): string[] => list.map(({ text }) => text);
        session.metadata.turns = (session.metadata.turns ?? 0) + 1;
        seen.push([texts(history), texts(session.messages), session.metadata.turns]);
        return replyFinal(`re ${messages[0].text}`);
      });
      await agent.start();
      for (let turn = 0; turn < TURNS_EACH; turn++) {
        const body = `${thread.length}`;
        await waggle.reach((await waggle.as('user').bus.send({ to: ['bob'], body })).id, 'handled');
        assert.deepEqual(seen[turn], [thread, [...session, body], session.length / 2 + 1]);
        for (const list of [thread, session]) list.push(body, `re ${body}`);
      }
      await agent.stop();
    }
    report(`both SDKs work on ${server === old ? 'the old' : "today's"} server`);
    await waggle.server.stop();
  }
  return { turns: thread.length / 2, failures: [] };
}
