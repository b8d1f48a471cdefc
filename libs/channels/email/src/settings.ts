/** The settings of an email channel. docs/email.md describes each key. */

import { oneAgent, secretSetting, sharedSettings } from '@waggle/channels/contract';
import { settings } from '@waggle/config';
import { z } from 'zod';

const { certificate, integer, listOf, matching, oneOf, section, text } = settings;

const IMPLICIT_TLS_PORTS = [993, 465];

const port = integer(1, 65_535);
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

export const emailSettings = section({
  type: z.literal('email'),
  agent: oneAgent,
  ...sharedSettings('low', 'hold'),
  address: matching('a mail address', /^[^\s@<>",;]+@[\w.-]+$/).transform((value) =>
    value.toLowerCase(),
  ),
  name: text.default(''),
  imap: section({
    ...mailServer,
    port: port.default(993),
    user: text.optional(),
    password: secretSetting(1),
    mailbox: text.default('INBOX'),
  }).transform(withTls),
  smtp: section({
    ...mailServer,
    port: port.default(587),
    user: text.optional(),
    password: secretSetting(1).optional(),
  }).transform(withTls),
  authServers: listOf(
    text.transform((value) => value.toLowerCase()),
    20,
  ).default([]),
  repliesPerHour: integer(1, 10_000).default(30),
});

export type EmailSettings = z.output<typeof emailSettings>;
