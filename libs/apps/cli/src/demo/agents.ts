/** The agents of `waggle demo`. They use no model, and give scripted answers. */
import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { AgentAdapter } from '@waggle/adapter';
import {
  type MessageContext,
  type RuntimeDescriptor,
  TerminalError,
  type WaggleAgent,
} from '@waggle/sdk';

export const PLANNER = 'demo-planner';
export const WORKERS = ['demo-builder', 'demo-reviewer', 'demo-deployer'] as const;
export const CHANCES = { tests_pass: 0.95, reviewed: 0.8, documented: 0.45 };

const NOTES = [
  'The suite is green on all three platforms.',
  'The migration has no way back yet.',
  'I read the diff twice, and it is small.',
];

export const DESCRIPTOR: RuntimeDescriptor = {
  coreControls: [
    {
      id: 'pace',
      label: 'Pace',
      options: [
        { value: 'quick', label: 'Quick' },
        { value: 'careful', label: 'Careful' },
      ],
      defaultValue: 'quick',
      availability: 'setup_and_live',
      liveBehavior: 'next_turn',
    },
  ],
};

export function addWorkerHandlers(agent: WaggleAgent, workerIndex: number): WaggleAgent {
  return agent
    .on('interrupt', () => undefined)
    .on('message', answer)
    .on('round', async ({ seats, vote }) => {
      for (const seat of seats) {
        await sleep(500 + Math.random() * 2500);
        const features = Object.entries(CHANCES).flatMap(([name, chance]) =>
          Math.random() < chance ? name : [],
        );
        await vote(features, {
          seats: [seat],
          note: seat === seats[0] ? NOTES[workerIndex] : undefined,
        });
      }
    })
    .step<{ fails?: string } | null>('work', {
      async run({ input, step }) {
        await sleep(1500);
        if (input?.fails) throw new TerminalError(input.fails);
        return `${step} is done`;
      },
      reverse: () => sleep(1500),
    });
}

async function answer({
  messages,
  attempt,
  config,
  turn,
  replyFinal,
  abortSignal: signal,
}: MessageContext): Promise<void> {
  const [{ text = '', labels = [], isOwner = false } = {}] = messages;
  if (labels.includes('ping')) return;
  if (
    labels.includes('demo:fails') &&
    attempt === 1 &&
    Date.now() - Date.parse(messages[0]?.created ?? '') < 2000
  )
    throw new TerminalError('The staging database refused the connection.');
  const pause = (ms: number): Promise<void> =>
    sleep(config.pace === 'careful' ? 4 * ms : ms, undefined, { signal });
  const reply = isOwner
    ? `You said: ${text.slice(0, 200)}\nI am a demo with no model, but you can stop me, or change my pace.`
    : 'Done. The tests pass, and I left two small comments.';
  await pause(700);
  await turn.setTool('npm test');
  await pause(1200);
  for (let end = 6; end < reply.length; end += 6) {
    await turn.setStreaming(reply.slice(0, end));
    await pause(60);
  }
  await replyFinal(reply);
}

export function demoRuntime(): AgentAdapter {
  const events = new EventEmitter();
  return {
    runtime: 'demo',
    async startTask({ agentId, storyId }) {
      const emit = (type: string, fields: object): boolean =>
        events.emit(type, { timestamp: new Date().toISOString(), agentId, storyId, ...fields });
      emit('agent.started', { runtime: 'demo', pid: null });
      emit('agent.tool_called', { tool: 'Edit', arg: 'src/checkout.ts' });
      emit('agent.tool_called', { tool: 'Bash', arg: 'npm test' });
      emit('agent.output', { stream: 'stdout', text: '214 tests passed\n' });
      emit('agent.completed', {
        exitCode: 0,
        summary: 'The total is now rounded once, at the end.',
      });
      return { agentId, runtime: 'demo', pid: null, startedAt: new Date().toISOString() };
    },
    on(type, listener) {
      events.on(type, listener);
      return () => events.off(type, listener);
    },
    async kill() {},
    async dispose() {},
  };
}
