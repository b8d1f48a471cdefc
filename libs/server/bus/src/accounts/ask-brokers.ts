/** Questions for every broker at once, over a connection to the system account. */
import { setTimeout as sleep } from 'node:timers/promises';
import { createInbox, type NatsConnection } from '@nats-io/transport-node';
import { inboxPrefix } from '@waggle/nats';
import { CHECK_HEALTH, SYSTEM_USER } from './accounts.ts';

const ANSWERS_MS = 300;

export interface BrokerAnswer<T> {
  readonly server: { id: string; name: string };
  readonly data?: T;
}

/** Each broker answers for itself and nothing says how many there are, so this takes all that come in time. */
export async function askBrokers<T>(
  nats: NatsConnection,
  subject: string,
  query: object,
): Promise<BrokerAnswer<T>[]> {
  const answers: BrokerAnswer<T>[] = [];
  if (nats.isClosed()) return answers;
  const reply = createInbox(inboxPrefix(SYSTEM_USER));
  const subscription = nats.subscribe(reply, {
    callback(error, answer) {
      if (!error && answer.data.length > 0) answers.push(answer.json());
    },
  });
  nats.publish(subject, JSON.stringify(query), { reply });
  await sleep(ANSWERS_MS);
  subscription.unsubscribe();
  return answers;
}

export interface BrokerHealth {
  /** What it says is wrong with it, or an empty text. */
  readonly problem: string;
  /** A write has failed, and it writes nothing more to some stream until it is restarted. */
  readonly cannotWrite: boolean;
  readonly isOutOfDisk: boolean;
}

/** The health of each broker that answers, by name. A broker gives only a text, with no code for these cases. */
export async function checkBrokerHealth(nats: NatsConnection): Promise<Map<string, BrokerHealth>> {
  const answers = await askBrokers<{ error?: string }>(nats, CHECK_HEALTH, {});
  return new Map(
    answers.map(({ server, data: { error = '' } = {} }) => {
      const hasShutDown = error.includes('JetStream not enabled');
      const health = {
        problem: hasShutDown
          ? 'It has shut JetStream down, as it does when its disk is full.'
          : error,
        cannotWrite: hasShutDown || error.includes('write error'),
        isOutOfDisk: hasShutDown || /no space left on device|disk quota exceeded/.test(error),
      };
      return [server.name, health];
    }),
  );
}
