/**
 * Two agents on the SDK whose turns wait: a planner that uses every kind of step, and a specialist
 * that it asks. A step's result is random, so one that is run and stored again shows as another value.
 * Neither reads its abort signal, so a replica that wakes from a pause goes on as far as it is let.
 */

import { hash, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type MessageContext, WaggleAgent, type WaggleAgentOptions } from '@waggle/sdk';
import { type FinalReply, nowMs, observe, scriptOf } from './waiting-history.ts';

export const PLANNER = 'planner';
export const SPECIALIST = 'specialist';
export const CUSTOMER = 'customer';

/** The planner's waits last up to about twice this, so some go on in place and some are parked. */
export const PARK_AFTER_MS = 500;
/** Longer than any run, so that a wait that hangs is not hidden by its timeout. */
const DAY_MS = 86_400_000;
/** Too large to stay in a checkpoint, and too large to be saved in one part. */
const RESULT_BYTES = { usual: 1000, rare: 700_000 };

export function createPlanner(connection: WaggleAgentOptions, file: string): WaggleAgent {
  const sessions = { enabled: true, contextLimit: 5, idleTimeoutMs: DAY_MS };
  return create({ ...connection, parkAfterMs: PARK_AFTER_MS, sessions }, file, plan);
}

/** It parks at once, so that parking races with the end of the wait. */
export function createSpecialist(connection: WaggleAgentOptions, file: string): WaggleAgent {
  return create({ ...connection, parkAfterMs: 0 }, file, async (context, turn) => {
    await turn.run('work');
    await context.sleep('rest', upTo(100));
    await context.replyFinal(`${turn.name} ${turn.values.work}`);
  });
}

async function plan(context: MessageContext, turn: ObservedTurn): Promise<void> {
  const { name: request, values } = turn;
  const { isSilent, needsDetail, questions, decision } = scriptOf(request);
  const metadata = context.session?.metadata ?? {};
  const turns = Number(metadata.turns ?? 0) + 1;
  metadata.turns = turns;

  await turn.run('plan');
  if (isSilent) return context.sleep('rest', upTo(2 * PARK_AFTER_MS));

  const answers = await Promise.all(
    questions.map((question) => context.ask('part', SPECIALIST, question, { timeout: DAY_MS })),
  );
  for (const [i, { text }] of answers.entries()) turn.given(`answer ${i}`, text);

  const winner = await Promise.race([
    context.sleep('tortoise', upTo(100)).then(() => 'tortoise'),
    turn.run('hare').then(() => 'hare'),
  ]);
  turn.given('winner', winner);
  // The race's loser may end between these two.
  for (const note of ['first note', 'second note']) {
    const target = { to: CUSTOMER, thread: `${context.conversation.name}-notes` };
    turn.given(note, (await context.sendContextualMessage(target, `${note} ${request}`)).messageId);
  }

  const timeout = decision === 'ignore' ? upTo(2 * PARK_AFTER_MS) : DAY_MS;
  const { approved, by, note } = await context.approve('go', CUSTOMER, request, { timeout });
  turn.given('decision', `${approved} ${by}${by ? ` ${note}` : ''}`);
  if (needsDetail) {
    await context.replyProgress(`which ${request}`, { durable: true });
    turn.given('detail', (await context.nextMessage('detail')).text);
  }
  await turn.run('finish');
  await context.replyFinal(JSON.stringify({ request, turns, values } satisfies FinalReply));
}

function create(
  options: WaggleAgentOptions,
  file: string,
  handle: (context: MessageContext, turn: ObservedTurn) => Promise<void>,
): WaggleAgent {
  return new WaggleAgent({ ...options, maxMessages: 1, leaseMs: 4000, connectTimeoutMs: 120_000 })
    .on('message', (context) => handle(context, new ObservedTurn(context, file)))
    .on('error', () => undefined);
}

const upTo = (ms: number): number => Math.ceil(Math.random() * ms);

/** One run of a handler, which writes down what it runs and what it is given. */
class ObservedTurn {
  readonly name: string;
  readonly values: Record<string, string> = {};

  constructor(
    private readonly context: MessageContext,
    private readonly file: string,
  ) {
    const { text = '', id: messageId = '' } = context.messages[0] ?? {};
    this.name = text;
    observe(file, { type: 'received', turn: text, messageId, atMs: nowMs() });
  }

  async run(step: string): Promise<void> {
    const atMs = nowMs();
    const result = await this.context.run(step, async ({ key }) => {
      observe(this.file, { type: 'ran', turn: this.name, step, key, atMs });
      // Work that ends in its first tick is saved in another way.
      if (Math.random() < 0.7) await sleep(upTo(100));
      return ''.padEnd(RESULT_BYTES[Math.random() < 0.005 ? 'rare' : 'usual'], randomUUID());
    });
    this.given(step, hash('sha256', result).slice(0, 12));
  }

  given(step: string, value: string): void {
    this.values[step] = value;
    observe(this.file, { type: 'given', turn: this.name, step, value, atMs: nowMs() });
  }
}
