import { once } from 'node:events';
import { Agent, type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { type RestateContext, startRestate } from '../peers/restate.ts';
import { type CallKind, STEPS, type StartSystem } from './system.ts';

const EXPERT = { name: 'expert' };

/**
 * One virtual object, whose return value is the answer. Restate pushes calls to one endpoint, so it
 * has no workers to count, and only the calls in flight limit its concurrency.
 */
export const restate: StartSystem = async (sandbox, kind, events) => {
  const url = await startRestate(sandbox, {
    object: {
      name: 'worker',
      handlers: {
        async handle(context, body) {
          const answer =
            kind === 'ask' || kind === 'steps' ? await work(context, kind, body) : body;
          events.handled(body);
          return kind === 'one-way' ? undefined : answer;
        },
      },
    },
    service: { ...EXPERT, handlers: { handle: async (_context, body) => body } },
  });
  // Restate's own client uses `fetch`, whose cost in this process lowers its rate by about a third.
  const agent = new Agent({ keepAlive: true });
  sandbox.onClose(() => agent.destroy());
  const options = { agent, method: 'POST', headers: { 'content-type': 'application/json' } };
  const path = kind === 'one-way' ? 'handle/send' : 'handle';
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

async function work(context: RestateContext, kind: CallKind, body: string): Promise<string> {
  if (kind === 'ask') return context.serviceClient(EXPERT).handle(body);
  let result = body;
  for (let i = 0; i < STEPS; i++) result = await context.run(`step-${i}`, () => result);
  return result;
}
