/** One replica of an agent on the SDK, as a process that can be killed. It answers every turn. */
import { setTimeout as sleep } from 'node:timers/promises';
import { WaggleAgent } from '@waggle/sdk';

const agent = new WaggleAgent({
  concurrency: 50,
  leaseMs: 4000,
  historyLimit: 5,
  connectTimeoutMs: 120_000,
});
agent.on('message', async ({ messages, history, replyFinal }) => {
  // It ignores its abort signal, so a replica that wakes from a pause does answer too.
  await sleep(Math.random() * 600);
  const earlier = history.map(({ senderId, text }) => (senderId === 'user' ? text : `re ${text}`));
  await replyFinal(messages.map(({ text }) => text).join(), { metadata: { earlier } });
});
agent.on('error', () => undefined);
process.on('SIGTERM', () => agent.stop({ graceMs: 0 }).then(() => process.exit()));
await agent.start();
console.log('ready');
