import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { jetstream } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import type { OutboundMessage } from '@waggle/api';
import {
  adapterInbox,
  adapterSubject,
  channelSubject,
  MAX_EVENT_BYTES,
  type OutboundAnswer,
} from '@waggle/api';
import { untilAborted } from '@waggle/async';
import { Home, keyFromVariable } from '@waggle/home';
import {
  checkLimit,
  hasCode,
  messageOf,
  parseHandle,
  TerminalError,
  WaggleError,
} from '@waggle/model';
import { dial, retrying } from '@waggle/nats';
import pLimit from 'p-limit';
import {
  type ChannelAdapter,
  type ChannelAdapterOptions,
  UnknownOutcomeError,
} from './channel-adapter.ts';

const PUBLISH_RETRY_MS = 30_000;
/** A publish that fails for this long is tried on the next broker. */
const SWITCH_BROKER_AFTER_MS = 10_000;
const MAX_WAITING = 10_000;

export async function connect(options: ChannelAdapterOptions): Promise<ChannelAdapter> {
  const name = parseHandle(options.name);
  const nats = await login(name, options);
  const js = jetstream(nats, { timeout: 2000 });
  /**
   * The sends in progress, by message id. A message that comes again while its handler is running
   * waits for that handler, and is not sent twice.
   */
  const sending = new Map<string, Promise<OutboundAnswer>>();
  const { send } = options;
  const requests =
    send &&
    nats.subscribe(channelSubject(name), {
      queue: name,
      callback(error, request) {
        if (error || !request.reply) return;
        const message = request.json<OutboundMessage>();
        const outcome =
          sending.get(message.id) ??
          attempt(message, send).finally(() => sending.delete(message.id));
        sending.set(message.id, outcome);
        // If the connection has closed meanwhile, the message will come again.
        outcome.then((answer) => request.respond(JSON.stringify(answer))).catch(() => undefined);
      },
    });
  await nats.flush();

  // Publishes run one at a time, so that a later message never overtakes one that is being retried.
  const inOrder = pLimit(1);
  const publish = async (kind: string, payload: object): Promise<void> => {
    const data = Buffer.from(JSON.stringify(payload));
    checkLimit(
      `The ${kind}`,
      data.length,
      MAX_EVENT_BYTES - 1024,
      'bytes',
      'Send a link to a large file instead.',
    );
    if (inOrder.pendingCount >= MAX_WAITING)
      throw new WaggleError('overloaded', 'Too much is waiting to be published. Await each call.');
    const msgID = randomUUID();
    await inOrder(() => {
      let switchBrokerAt = performance.now() + SWITCH_BROKER_AFTER_MS;
      const attempt = async (): Promise<unknown> => {
        // A broker that is cut off from its cluster still answers pings, and can store nothing.
        if (performance.now() > switchBrokerAt && nats.info?.cluster) {
          switchBrokerAt = performance.now() + SWITCH_BROKER_AFTER_MS;
          await nats.reconnect();
        }
        return js.publish(adapterSubject(name, kind), data, { msgID });
      };
      return retrying(attempt, { withinMs: PUBLISH_RETRY_MS });
    });
  };

  return {
    message: async ({ id = randomUUID(), attachments = [], ...message }) =>
      publish('message', {
        ...message,
        id,
        attachments: attachments.map((file) => ({
          ...file,
          data: Buffer.from(file.data).toString('base64'),
        })),
      }),
    event: async ({ id = randomUUID(), ...event }) => publish('event', { ...event, id }),
    async close() {
      // Draining and flushing never finish while the broker is unreachable, so each gets a second.
      const waitBriefly = (work: Promise<unknown> | undefined): Promise<unknown> =>
        work
          ? untilAborted(work, AbortSignal.timeout(1000)).catch(() => undefined)
          : Promise.resolve();
      await waitBriefly(requests?.drain());
      await Promise.all([...sending.values(), inOrder(() => undefined)]);
      await waitBriefly(nats.flush());
      await nats.close();
    },
  };
}

async function login(name: string, options: ChannelAdapterOptions): Promise<NatsConnection> {
  const { env } = process;
  const home = Home.from(env);
  const url = options.url || env.WAGGLE_NATS_URL || home.addresses()?.nats;
  const key =
    options.key || (env.WAGGLE_KEY && keyFromVariable(env.WAGGLE_KEY)) || home.readKey(name);
  const ca = options.ca ?? env.WAGGLE_NATS_CA;
  if (!url)
    throw new WaggleError(
      'unavailable',
      `Waggle is not running in ${home.root}. Start it with \`waggle up\`, or set WAGGLE_NATS_URL.`,
    );
  if (!key)
    throw new WaggleError(
      'unauthenticated',
      `The adapter has no key. Make one with \`waggle adapter add ${name}\`, and give it as WAGGLE_KEY or key.`,
    );
  const servers = url.split(',').map((one) => one.trim().replace(/^(?!\w+:\/\/)/, 'nats://'));
  if (!servers.every((server) => URL.canParse(server)))
    throw new WaggleError(
      'invalid_input',
      "The broker's address should be like nats://127.0.0.1:7422.",
    );
  const tls = ca ? { ca: readFileSync(ca, 'utf8') } : {};
  return dial({
    servers,
    tls,
    name,
    user: name,
    password: key,
    inbox: adapterInbox(name),
    log: { warn: () => undefined },
  }).catch((error: unknown) => {
    if (!hasCode(error, 'unauthenticated')) throw error;
    throw new WaggleError(
      'unauthenticated',
      `The broker refused the key of ${name}. Check it, and that a gateway is running.`,
    );
  });
}

async function attempt(
  message: OutboundMessage,
  send: NonNullable<ChannelAdapterOptions['send']>,
): Promise<OutboundAnswer> {
  try {
    await send(message);
    return { status: 'sent' };
  } catch (error) {
    const status =
      error instanceof TerminalError
        ? 'failed'
        : error instanceof UnknownOutcomeError
          ? 'unknown'
          : 'retry';
    return { status, reason: messageOf(error).slice(0, 500) };
  }
}
