/** One way to drive a handler, over `waggle-bus/testing` and over a real bus. */

import { deepStrictEqual } from 'node:assert';
import { type AgentEvents, WaggleAgent, type WaggleAgentOptions } from '@waggle/sdk';
import { TestAgent } from '@waggle/testing';
import { Agents } from '../harness/agents.ts';
import type { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';

type Handler = AgentEvents['message'];
type Options = Pick<WaggleAgentOptions, 'sessions'>;

/**
 * On both buses, `echo` answers in capitals, and `manual` only when the test says. `silent` gives no
 * answer, `broken` fails, `theirs` may not be reached, and `nobody` does not exist.
 */
export interface Subject {
  send(text: string): Promise<SentMessage>;
  /** Asks the agent from outside a turn, and resolves to its answer. */
  ask(text: string, idempotencyKey: string): Promise<string | undefined>;
  /** On a real bus, time passes by itself. */
  advance(ms: number): Promise<void>;
  replaceHandler(handler: Handler): Promise<unknown>;
  /** The texts of what the agent has sent in its conversation with the user. */
  said(): Promise<string[]>;
}

interface SentMessage {
  reach(status: string): Promise<void>;
  /** Resolves once its turn is parked with exactly these waits. */
  waitFor(...names: string[]): Promise<void>;
  answer(step: string, text: string): Promise<unknown>;
  decide(step: string, approve: boolean, note: string): Promise<unknown>;
  expire(step: string): Promise<unknown>;
}

export type StartSubject = (handler: Handler, options?: Options) => Promise<Subject>;

export const startInMemory: StartSubject = async (handler, options) => {
  const agent = new TestAgent(handler, {
    ...options,
    stuckAfter: '2m',
    answers: {
      echo: ({ text }) => text.toUpperCase(),
      silent: { fail: 'unanswered' },
      broken: { fail: 'dead_lettered' },
      theirs: { fail: 'rejected' },
      nobody: { fail: 'not_found' },
    },
  });
  return {
    async send(text) {
      const outcome = await agent.send(text);
      return {
        reach: async (status) => deepStrictEqual(outcome.status, status),
        waitFor: async (...names) =>
          deepStrictEqual(
            outcome.waits.map(({ name }) => name),
            names,
          ),
        answer: (step, answer) => agent.answer(step, answer),
        decide: (step, approve, note) => agent[approve ? 'approve' : 'reject'](step, { note }),
        expire: (step) => agent.fail(step, 'expired'),
      };
    },
    ask: async (text, idempotencyKey) =>
      (await agent.send(text, { ask: true, idempotencyKey })).reply,
    advance: (ms) => agent.advance(ms),
    replaceHandler: async (next) => agent.replaceHandler(next),
    said: async () =>
      agent.sent.flatMap(({ thread, text }) => (thread === 'p2p/agent__user' ? text : [])),
  };
};

export async function prepareRealBus(waggle: SingleProcess): Promise<StartSubject> {
  const agents = new Agents(waggle);
  const connect = (handle: string): WaggleAgent => {
    const agent = new WaggleAgent({ url: waggle.url, apiKey: waggle.home.readKey(handle) });
    waggle.sandbox.onClose(() => agent.stop({ graceMs: 0 }));
    return agent.on('error', () => undefined);
  };
  const peers: Record<string, Handler> = {
    echo: (context) => context.replyFinal(context.messages[0]?.text.toUpperCase() ?? ''),
    silent: () => undefined,
    broken: () => Promise.reject(new Error('It is broken.')),
  };
  await waggle.addAgents('manual', ...Object.keys(peers));
  await waggle.addOwner('stranger', 'theirs');
  for (const [handle, handler] of Object.entries(peers))
    await connect(handle).on('message', handler).start();
  const user = waggle.as('user');

  const follow = (id: string): SentMessage => {
    const openWaits = async () => (await user.bus.trace({ id })).recipients[0]?.waits ?? [];
    const questionOf = (step: string): Promise<string> =>
      until(`${step} has been asked`, async () => {
        const question = (await openWaits()).find(({ name }) => name === step)?.messageId;
        return question && (await waggle.stage(question)) === 'queued' && question;
      });
    return {
      reach: (status) => waggle.reach(id, status),
      async waitFor(...names) {
        await until(`${id} waits for ${names}`, async () => {
          const open = (await openWaits()).map(({ name }) => name);
          return open.join() === names.join() && (await waggle.stage(id)) === 'waiting';
        });
      },
      answer: async (step, body) =>
        waggle.as('manual').bus.send({ replyTo: await questionOf(step), body }),
      decide: async (step, approve, note) =>
        user.waiting.decide({ id: await questionOf(step), approve, note }),
      expire: async (step) => user.waiting.cancel({ id: await questionOf(step) }),
    };
  };

  return async (handler, options) => {
    const agent = await agents.add();
    const start = (code: Handler) => agent.start({ ...options, parkAfterMs: 0 }, code);
    let replica = await start(handler);
    return {
      send: async (text) => follow((await agent.send(text)).id),
      ask: async (text, idempotencyKey) =>
        (await connect('user').ask(agent.me, text, { idempotencyKey })).text,
      advance: async () => undefined,
      async replaceHandler(next) {
        await replica.stop();
        replica = await start(next);
      },
      said: async () =>
        (await agent.thread()).flatMap(({ sender, body }) => (sender === agent.me ? body : [])),
    };
  };
}
