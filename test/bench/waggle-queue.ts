import type { MessageContext } from 'waggle-bus';
import type { Sandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { createAgent } from './create-agent.ts';
import { AGENTS, CONVERSATIONS, type QueueEvents, type Send } from './workloads.ts';

/** `waggle up`, and agents that each have a connection, and both send and handle. */
export async function waggleQueue(
  sandbox: Sandbox,
  fsync: boolean,
  events: QueueEvents,
): Promise<Send> {
  return connectAgents(
    await SingleProcess.start(sandbox, { WAGGLE_FSYNC: fsync ? 'always' : '1s' }),
    events,
  );
}

export async function connectAgents(waggle: SingleProcess, events: QueueEvents): Promise<Send> {
  const handles = Array.from({ length: AGENTS }, (_, i) => `agent-${i}`);
  await waggle.addAgents(...handles);
  // The SDK does not say when the server has confirmed a turn, so its handler's end counts instead.
  const handler = ({ messages }: MessageContext): void => {
    for (const { text } of messages) events.started(text);
    events.handled(messages.length);
  };
  const agents = handles.map((handle) => createAgent(waggle, handle).on('message', handler));
  await Promise.all(agents.map((agent) => agent.start()));

  // Each agent writes to the ten after it, and so hears from the ten before it.
  const routes = Array.from({ length: CONVERSATIONS }, (_, conversation) => {
    const from = conversation % AGENTS;
    const to = (from + 1 + Math.floor(conversation / AGENTS)) % AGENTS;
    return { agent: agents[from], to: `agent-${to}` };
  });
  return async (conversation, body) => {
    const route = routes[conversation];
    await route?.agent?.send(route.to, body);
  };
}
