import { WaggleAgent, type WaggleAgentOptions } from 'waggle-bus';
import type { Waggle } from '../harness/waggle.ts';

/** One replica of an agent, from the built package. The caller starts it, and the sandbox stops it. */
export function createAgent(
  waggle: Waggle,
  handle: string,
  options: WaggleAgentOptions = {},
): WaggleAgent {
  const agent = new WaggleAgent({
    url: waggle.url,
    apiKey: waggle.home.readKey(handle),
    ...options,
  });
  waggle.sandbox.onClose(() => agent.stop({ graceMs: 0 }));
  return agent;
}
