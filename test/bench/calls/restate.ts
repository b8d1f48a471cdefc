import { once } from 'node:events';
import { Agent, type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { startRestate } from '../peers/restate.ts';
import type { StartSystem } from './system.ts';

/**
 * One virtual object, whose return value is the answer. Restate pushes calls to one endpoint, so it
 * has no workers to count, and only the calls in flight limit its concurrency.
 */
export const restate: StartSystem = async (sandbox, kind, events) => {
  const url = await startRestate(sandbox, {
    name: 'worker',
    handlers: {
      async handle(_context, body) {
        events.handled(body);
        return kind === 'answers' ? body : undefined;
      },
    },
  });
  // Restate's own client uses `fetch`, whose cost in this process lowers its rate by about a third.
  const agent = new Agent({ keepAlive: true });
  sandbox.onClose(() => agent.destroy());
  const options = { agent, method: 'POST', headers: { 'content-type': 'application/json' } };
  const path = kind === 'answers' ? 'handle' : 'handle/send';
  return {
    ordered: true,
    async call(key, body) {
      const sent = request(`${url}/worker/key-${key}/${path}`, options).end(JSON.stringify(body));
      const [response] = (await once(sent, 'response')) as [IncomingMessage];
      const answer = await text(response);
      if (Number(response.statusCode) >= 300) throw new Error(`Restate refused a call: ${answer}`);
      return JSON.parse(answer);
    },
  };
};
