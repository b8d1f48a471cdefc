import { setTimeout as sleep } from 'node:timers/promises';
import { WaggleAgent } from '@waggle/sdk';
import type { Session } from '../session.ts';

export const DEMO = 'demo';
const RUNTIME = 'waggle-demo';

/**
 * Starts the built-in demo agent in this process, unless the user has an agent of their own with
 * that handle.
 */
export async function startDemoAgent({
  client,
  home,
  url,
}: Session): Promise<WaggleAgent | undefined> {
  const added = await client.directory.addAgent({ handle: DEMO }).catch(() => undefined);
  if (added) home.saveKey(DEMO, added.key);
  else if (
    (await client.runtime.getRuntime({ agent: DEMO }).catch(() => undefined))?.runtime?.name !==
    RUNTIME
  )
    return undefined;
  const apiKey = home.readKey(DEMO);
  if (!apiKey) return undefined;

  const agent = new WaggleAgent({ url, apiKey, clientType: RUNTIME, sessions: { enabled: true } });
  agent.on('interrupt', () => undefined).on('newSession', () => undefined);
  agent.on('message', async ({ messages, session, turn, replyFinal, abortSignal: signal }) => {
    const count = Number(session?.metadata.turns ?? 0) + 1;
    if (session) session.metadata.turns = count;
    const heard = messages.map(({ text }) => text.slice(0, 200)).join(' / ');
    const answer =
      `You said: ${heard}\nThat was turn ${count} of this session. ` +
      (count === 1
        ? 'I am a demo with no model. `waggle init my-agent` starts an agent of your own.'
        : 'Ctrl-C interrupts me, and /new starts afresh.');
    await sleep(400, undefined, { signal });
    for (let end = 0; end < answer.length; end += 8) {
      await turn.setStreaming(answer.slice(0, end));
      await sleep(30, undefined, { signal });
    }
    await replyFinal(answer);
  });
  await agent.start();
  return agent;
}
