import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from '@waggle/client';
import { hasCode, messageOf } from '@waggle/model';
import { TaskHost } from '@waggle/runtime';
import { saga, WaggleAgent } from '@waggle/sdk';
import { warn } from '../output/terminal.ts';
import type { Session } from '../session.ts';
import { addWorkerHandlers, CHANCES, DESCRIPTOR, demoRuntime, PLANNER, WORKERS } from './agents.ts';

const [BUILDER, REVIEWER, DEPLOYER] = WORKERS;
const REQUESTS = [
  'Please review the change to the checkout total.',
  'Can you rerun the payment tests?',
  'The changelog needs an entry for the new export.',
];

/** Adds the demo's agents under the session's owner, and keeps them busy until `signal` aborts. */
export async function runDemo(
  session: Session,
  signal: AbortSignal,
  onReady: (agents: string[]) => Promise<void>,
): Promise<void> {
  const { url } = session;
  const handles = [PLANNER, ...WORKERS];
  const isNew = !session.home.readKey(PLANNER);
  const keys = await Promise.all(handles.map((handle) => keyFor(session, handle)));
  const [planner, ...workers] = keys.map((apiKey) =>
    new WaggleAgent({ url, apiKey, clientType: 'waggle-demo', runtimeDescriptor: DESCRIPTOR }).on(
      'error',
      () => undefined,
    ),
  ) as [WaggleAgent, ...WaggleAgent[]];
  const agents = [
    planner.on(
      'message',
      ({ messages, replyFinal }) =>
        messages[0]?.isOwner && replyFinal(`I only hand out work. Try ${BUILDER}.`),
    ),
    ...workers.map(addWorkerHandlers),
  ];
  await Promise.all(agents.map((agent) => agent.start()));
  const client = new Client({ url, key: keys[1], ca: process.env.WAGGLE_CA });
  const hosting = new TaskHost({
    client,
    adapter: demoRuntime(),
    concurrency: 1,
    log: () => undefined,
  }).run(signal);

  if (isNew) await createReviewItems(session, planner);
  await planner.tasks.start(BUILDER, 'Totals are a cent off when there are three or more items.', {
    title: 'Fix the rounding in checkout',
  });
  await onReady(handles);

  const every = async (ms: number, act: (count: number) => Promise<unknown>): Promise<void> => {
    for (let count = 0; !signal.aborted; count++) {
      await act(count).catch((error: unknown) => signal.aborted || warn(messageOf(error)));
      await sleep(ms * (0.5 + Math.random()), undefined, { signal }).catch(() => undefined);
    }
  };
  // The thread's name changes every ten minutes, so that the loop limit is never reached.
  const timeSlot = (): string => new Date().toTimeString().slice(0, 4).replace(':', '');
  await Promise.all([
    hosting,
    every(400, () =>
      planner.send({ to: DEPLOYER, thread: `health/${timeSlot()}0` }, 'Are you there?', {
        labels: ['ping'],
      }),
    ),
    every(12_000, (count) =>
      planner.send(
        { to: REVIEWER, thread: `reviews/${timeSlot()}0` },
        REQUESTS[count % REQUESTS.length] ?? '',
        { labels: [count % 2 ? 'tests' : 'review'] },
      ),
    ),
    every(45_000, (count) =>
      planner.rounds.open({
        topic: `Ship release 1.${count + 4}?`,
        features: [...Object.keys(CHANCES), 'EMERGENCY_security'],
        voters: WORKERS.map((handle) => ({ handle, seats: 5 })),
        liveOnly: true,
      }),
    ),
    every(60_000, (count) =>
      planner.sagas.start(
        saga('release')
          .step({ name: 'build', agent: BUILDER, action: 'work', reverse: true })
          .step({ name: 'sign off', agent: REVIEWER, action: 'work', reverse: true })
          .step({
            name: 'deploy',
            agent: DEPLOYER,
            action: 'work',
            reverse: true,
            input: count % 2 ? {} : { fails: 'The canary failed its health check.' },
          }),
      ),
    ),
  ]);
  await Promise.all(agents.map((agent) => agent.stop({ graceMs: 0 })));
}

async function keyFor({ client, home }: Session, handle: string): Promise<string> {
  try {
    home.saveKey(handle, (await client.directory.addAgent({ handle })).key);
  } catch (error) {
    if (!hasCode(error, 'already_exists') || !home.readKey(handle)) throw error;
  }
  return home.readKey(handle) ?? '';
}

/** Gives the owner something to review: a registration and a dead letter. */
async function createReviewItems({ client, url }: Session, planner: WaggleAgent): Promise<void> {
  const owner = (await client.directory.whoAmI()).profile?.owner ?? '';
  await WaggleAgent.register({
    url,
    owner,
    name: 'Demo translator',
    description: 'Translates the release notes into French and German.',
  });
  await planner.send(BUILDER, 'Run the migration on staging.', { labels: ['demo:fails'] });
}
