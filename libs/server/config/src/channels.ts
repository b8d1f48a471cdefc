/** The `channels` of waggle.yaml. docs/channels.md describes each key. */

import { PII_TYPES } from '@waggle/api';
import { BUS_HANDLE, isHandle, OPERATOR } from '@waggle/model';
import { z } from 'zod';
import { Secret } from './secret.ts';
import {
  certificate,
  DAY,
  duration,
  flag,
  HOUR,
  handle,
  integer,
  listOf,
  matching,
  oneOf,
  SECOND,
  type Setting,
  section,
  setting,
  text,
} from './settings.ts';

export const TRUST_LEVELS = ['low', 'medium', 'high'] as const;
export const STRANGER_POLICIES = ['allow', 'hold', 'ignore'] as const;
export type TrustLevel = (typeof TRUST_LEVELS)[number];
export type StrangerPolicy = (typeof STRANGER_POLICIES)[number];

const MOST_CHANNELS = 100;
const IMPLICIT_TLS_PORTS = [993, 465];

/** Identities begin with an adapter's name, so these would let it speak for anyone's address. */
const IDENTITY_KINDS = new Map([
  ['email', 'email'],
  ['unverified-email', 'email'],
  ['signal', 'signal'],
]);

export function whyNotChannelName(name: string, type: string): string | undefined {
  if (!/^[a-z]/.test(name) || !isHandle(name))
    return 'up to 64 small letters, digits, - and _, starting with a letter';
  const isTaken =
    [OPERATOR, BUS_HANDLE, 'cli', 'orchestrator'].includes(name) ||
    (IDENTITY_KINDS.get(name) ?? type) !== type;
  return isTaken ? `something else, as ${name} is reserved` : undefined;
}

const secret = (shortest: number): Setting<Secret> =>
  text.transform((given) => new Secret(given, shortest));
const port = integer(1, 65_535);

function url(expected: string, protocol: RegExp): Setting<string> {
  return setting(expected, (value) => {
    const parsed = URL.canParse(value) ? new URL(value) : undefined;
    return parsed && protocol.test(parsed.protocol) && !parsed.username && !parsed.password
      ? value
      : undefined;
  });
}

function common(trust: TrustLevel, strangers: StrangerPolicy) {
  return {
    trust: oneOf(...TRUST_LEVELS).default(trust),
    strangers: oneOf(...STRANGER_POLICIES).default(strangers),
    expireAfter: duration(SECOND, 30 * DAY).default(4 * HOUR),
    redact: section({ allow: listOf(oneOf(...PII_TYPES), PII_TYPES.length).default([]) }).prefault(
      {},
    ),
  };
}

const oneAgent = handle.transform((one) => [one]);
const mailServer = {
  host: text,
  tls: oneOf('implicit', 'starttls', 'none').optional(),
  ca: certificate,
};

function withTls<T extends { port: number; tls?: 'implicit' | 'starttls' | 'none' | undefined }>(
  server: T,
) {
  return {
    ...server,
    tls: server.tls ?? (IMPLICIT_TLS_PORTS.includes(server.port) ? 'implicit' : 'starttls'),
  };
}

const email = section({
  type: z.literal('email'),
  agent: oneAgent,
  ...common('low', 'hold'),
  address: matching('a mail address', /^[^\s@<>",;]+@[\w.-]+$/).transform((value) =>
    value.toLowerCase(),
  ),
  name: text.default(''),
  imap: section({
    ...mailServer,
    port: port.default(993),
    user: text.optional(),
    password: secret(1),
    mailbox: text.default('INBOX'),
  }).transform(withTls),
  smtp: section({
    ...mailServer,
    port: port.default(587),
    user: text.optional(),
    password: secret(1).optional(),
  }).transform(withTls),
  authServers: listOf(
    text.transform((value) => value.toLowerCase()),
    20,
  ).default([]),
  repliesPerHour: integer(1, 10_000).default(30),
});

const signal = section({
  type: z.literal('signal'),
  agent: oneAgent,
  ...common('high', 'hold'),
  account: matching('a phone number such as +15551234567', /^\+\d{5,15}$/).optional(),
  socket: text.optional(),
  tcp: matching(
    'an address such as 127.0.0.1:7583',
    /^(?:[\w.-]+|\[[\da-f:.]+\]):\d{1,5}$/i,
  ).optional(),
}).refine(({ socket, tcp }) => !socket !== !tcp, 'given either socket or tcp');

/** Its reader gets an id, and so can drop a repeat. */
const acknowledged = {
  resend: flag.default(true),
  timeout: duration(SECOND / 10, 120 * SECOND).default(30 * SECOND),
};
const credentials = { token: secret(16).optional(), secret: secret(16).optional() };

const http = section({
  type: z.literal('http'),
  agent: oneAgent,
  ...common('medium', 'allow'),
  ...credentials,
  callers: z
    .record(
      z.string().refine(isHandle),
      section(credentials).refine(
        ({ token, secret }) => token || secret,
        'given a token or a secret',
      ),
      { error: 'callers by name, each name in small letters, digits, - and _' },
    )
    .default({}),
  webhook: section({
    url: url('an http:// or https:// address with no login in it', /^https?:$/),
    secret: secret(16),
  }).optional(),
  ...acknowledged,
}).refine(
  ({ token, secret, callers }) => token || secret || Object.keys(callers).length > 0,
  'given a token, a secret or callers',
);

const adapter = section({
  type: z.literal('adapter'),
  agent: listOf(handle, 100).default([OPERATOR]),
  ...common('low', 'hold'),
  ...acknowledged,
});

const kanban = section({
  type: z.literal('kanban'),
  agent: oneAgent,
  ...common('high', 'allow'),
  url: url('a ws:// or wss:// address with no login in it', /^wss?:$/).default(
    'ws://127.0.0.1:3484/api/runtime/ws',
  ),
  workspaceId: text,
  token: secret(1).optional(),
  reconnect: duration(10, HOUR).default(3 * SECOND),
});

const kinds = [email, signal, http, adapter, kanban] as const;

export const channels = z
  .record(
    z.string(),
    z.discriminatedUnion('type', kinds, {
      error: ({ code }) =>
        `${code === 'invalid_union' ? '' : '`key: value` lines, with a type that is '}one of ${kinds.map(({ shape }) => shape.type.value).join(', ')}`,
    }),
    { error: 'channels by name' },
  )
  .refine((all) => Object.keys(all).length <= MOST_CHANNELS, `at most ${MOST_CHANNELS} channels`)
  .superRefine((all, context) => {
    for (const [name, { type }] of Object.entries(all)) {
      const problem = whyNotChannelName(name, type);
      if (problem)
        context.addIssue({ code: 'custom', path: [name], message: `named with ${problem}` });
    }
  })
  .transform((all) => new Map(Object.entries(all)));

export type ChannelSettings = z.output<(typeof kinds)[number]>;
export type SettingsOf<Type> = Extract<ChannelSettings, { type: Type }>;

/** The settings of an adapter that has only a grant. What is left out takes its default. */
export function adapterSettings(given: {
  agent?: string[];
  trust?: string;
  strangers?: string;
}): SettingsOf<'adapter'> {
  const { agent, trust, strangers } = given;
  return adapter.parse({
    type: 'adapter',
    agent: agent?.length ? agent : undefined,
    trust: trust || undefined,
    strangers: strangers || undefined,
  });
}
