/**
 * Waggle as a user's program has it: `waggle up`, and a `WaggleAgent` for the caller and for each
 * worker. A key is a named thread, and an answer is a final reply, which starts a turn at the caller.
 */

import type { MessageContext, WaggleAgent } from 'waggle-bus';
import type { SingleProcess } from '../../harness/single-process.ts';
import { createAgent } from '../create-agent.ts';
import { CALLER, startFilledBus, threadOf, workerOf } from '../filled-bus.ts';
import { readHistory } from '../read-history.ts';
import { type CallKind, KEYS, STEPS, type StartSystem, WORKERS } from './system.ts';

export interface Variant {
  /** Turns sessions on in the caller and the workers, and counts turns in them. */
  readonly sessions?: boolean;
  /** How many messages each conversation has before the warm-up. The default is 80. */
  readonly history?: number;
  /** Makes the workers replicas of one agent. By default each is an agent of its own. */
  readonly replicas?: boolean;
  /**
   * Has every handler read all of its history. By default one turn in 100 does, to check it, since
   * the peers give their handlers none.
   */
  readonly reading?: boolean;
  /** Is given the bus, for a scenario that does more with it than make calls. */
  onBus?(bus: SingleProcess): void;
}

/** The agent that a worker asks. Each has its own, so that asking adds no shared limit. */
const expertOf = (worker: number): string => `expert-${worker}`;

export function waggle({
  sessions,
  history = 80,
  replicas,
  reading,
  onBus,
}: Variant = {}): StartSystem {
  return async (sandbox, kind, events) => {
    const shape = { workerAgents: replicas ? 1 : WORKERS, conversations: KEYS, messages: history };
    const bus = await startFilledBus(sandbox, shape);
    onBus?.(bus);
    const countTurn = sessions ? turnCounter() : undefined;
    let turns = 0;
    const checkHistory = (context: MessageContext, lastText: string | undefined): void => {
      if (!reading && ++turns % 100 !== 0) return;
      readHistory(context);
      checkHistoryEnd(context, lastText);
    };
    const start = async (
      handle: string,
      handler: (context: MessageContext) => unknown,
    ): Promise<WaggleAgent> => {
      const agent = createAgent(bus, handle, sessions ? { sessions: { enabled: true } } : {});
      agent.on('error', events.failed).on('message', (context) => {
        countTurn?.(context);
        return handler(context);
      });
      await agent.start();
      return agent;
    };

    /** By thread, the text that a worker was given last. An answer repeats it. */
    const lastTexts = new Map<string, string>();
    for (let i = 0; i < WORKERS; i++) {
      if (kind === 'ask') {
        await bus.addAgents(expertOf(i));
        await start(expertOf(i), ({ messages, replyFinal }) => replyFinal(messages[0]?.text ?? ''));
      }
      await start(workerOf(i, shape), async (context) => {
        const { thread, text } = context.messages.at(-1) ?? { thread: '', text: '' };
        // This comes first, because a turn that is parked runs again from the top.
        const answer =
          kind === 'ask' || kind === 'steps' ? await work(context, kind, expertOf(i), text) : text;
        checkHistory(context, lastTexts.get(thread));
        lastTexts.set(thread, text);
        for (const message of context.messages) events.handled(message.text);
        if (kind !== 'one-way') await context.replyFinal(answer);
      });
    }

    /** By thread, the call that waits for an answer. */
    const waiting = new Map<string, (answer: string) => void>();
    const caller = await start(CALLER, (context) => {
      for (const { thread, text } of context.messages) {
        const resolve = waiting.get(thread);
        if (!resolve) throw new Error(`The caller got an answer twice in ${thread}.`);
        checkHistory(context, lastTexts.get(thread));
        waiting.delete(thread);
        resolve(text);
      }
    });

    return {
      ordered: true,
      call(key, body) {
        const target = { to: workerOf(key, shape), thread: threadOf(key) };
        if (kind === 'one-way') return caller.send(target, body);
        return new Promise((resolve, reject) => {
          waiting.set(target.thread, resolve);
          caller.send(target, body).catch(reject);
        });
      },
    };
  };
}

async function work(
  context: MessageContext,
  kind: CallKind,
  expert: string,
  text: string,
): Promise<string> {
  if (kind === 'ask') return (await context.ask('answer', expert, text)).text;
  let result = text;
  for (let i = 0; i < STEPS; i++) result = await context.run(`step-${i}`, () => result);
  return result;
}

/** Catches a history that is full but stale. `text` is unknown in a conversation's first turn. */
function checkHistoryEnd({ history, conversationId }: MessageContext, text?: string): void {
  if (text !== undefined && history.at(-1)?.text !== text)
    throw new Error(`The history of ${conversationId} does not end with the previous message.`);
}

/** Counts each turn in its session, and throws if the session has lost an earlier count. */
function turnCounter(): (context: MessageContext) => void {
  const counts = new Map<string, number>();
  return ({ session, agent, conversationId }) => {
    const id = `${agent.agentId} ${conversationId}`;
    const turns = counts.get(id) ?? 0;
    if (!session || (session.metadata.turns ?? 0) !== turns)
      throw new Error(`The session of ${id} has ${session?.metadata.turns} turns, not ${turns}.`);
    session.metadata.turns = turns + 1;
    counts.set(id, turns + 1);
  };
}
