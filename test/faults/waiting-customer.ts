import { setTimeout as sleep } from 'node:timers/promises';
import { WaggleAgent, type WaggleAgentOptions } from '@waggle/sdk';
import { PARK_AFTER_MS, PLANNER } from './waiting-agents.ts';
import { type FinalReply, nowMs, observe, scriptOf } from './waiting-history.ts';

/**
 * The agent that the planner waits for: it decides approvals, and gives details when asked. It keeps
 * nothing in memory, so a new one can carry on in a restored backup.
 */
export function createCustomer(
  connection: WaggleAgentOptions,
  file: string,
  onReply?: (reply: FinalReply) => void,
): WaggleAgent {
  const agent = new WaggleAgent({ ...connection, concurrency: 100, leaseMs: 4000 });
  const think = (): Promise<void> => sleep(Math.random() * 2 * PARK_AFTER_MS);
  const decide = async (request: string, messageId: string): Promise<void> => {
    observe(file, { type: 'received', turn: `approval of ${request}`, messageId, atMs: nowMs() });
    const { decision } = scriptOf(request);
    if (decision === 'ignore') return;
    await think();
    await agent[decision](messageId, { note: request });
  };
  const giveDetail = async (request: string, thread: string): Promise<void> => {
    await think();
    const text = `detail of ${request}`;
    await agent.send({ to: PLANNER, thread }, text, { idempotencyKey: text });
  };
  return agent
    .on('error', () => undefined)
    .on('message', async ({ messages }) => {
      for (const { id, text, thread, expects } of messages) {
        if (expects) await decide(text, id);
        else if (text.startsWith('which ')) await giveDetail(text.slice('which '.length), thread);
        else if (text.startsWith('{')) onReply?.(JSON.parse(text));
      }
    });
}
