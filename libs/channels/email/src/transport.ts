import { untilAborted } from '@waggle/async';
import type { Channel } from '@waggle/channels/contract';
import { explainMailError, isPlainAddress, writeMail } from '@waggle/channels/email';
import { quote } from '@waggle/model';
import { LRUCache } from 'lru-cache';
import SMTPConnection from 'nodemailer/lib/smtp-connection';
import { SendFailure, type Transport } from '../../contract/src/transport.ts';

const HOUR_MS = 3_600_000;
const SEND_MS = 600_000;

type SmtpError = Error & { responseCode?: number; command?: string };

/** A connection for each mail, so that a failure to connect or log in is told from one that may have sent. */
export function toSmtp(channel: Channel<'email'>): Transport {
  const { host, port, tls, ca, user = channel.address, password } = channel.smtp;
  /** When each address was lately written to. It stops a responder that passes for a person. */
  const sent = new LRUCache<string, number[]>({ max: 10_000, ttl: HOUR_MS });

  return async ({ message, route }, begin, signal) => {
    const to = route.conversationId;
    if (!isPlainAddress(to))
      throw new SendFailure('final', `${quote(to)} is not an address that mail can be sent to.`);
    const lately = (): number[] =>
      (sent.get(to) ?? []).filter((atMs) => atMs > Date.now() - HOUR_MS);
    if (lately().length >= channel.repliesPerHour) {
      throw new SendFailure(
        'final',
        `This address has had ${channel.repliesPerHour} mails within the hour, which may be a loop. Raise repliesPerHour if it is not.`,
      );
    }
    const mail = await writeMail(channel, message, route);

    const connection = new SMTPConnection({
      host,
      port,
      secure: tls === 'implicit',
      requireTLS: tls === 'starttls',
      ignoreTLS: tls === 'none',
      tls: ca ? { ca } : undefined,
      connectionTimeout: 15_000,
      greetingTimeout: 30_000,
      socketTimeout: 120_000,
    });
    const broken = new Promise<never>((_, reject) => {
      connection.on('error', reject).on('end', () => reject(new Error('the connection closed')));
    });
    broken.catch(() => undefined);
    const step = (start: (done: (error?: Error | null) => void) => void): Promise<void> => {
      const answered = new Promise<void>((resolve, reject) =>
        start((error) => (error ? reject(error) : resolve())),
      );
      return untilAborted(Promise.race([answered, broken]), signal);
    };
    const said = (error: SmtpError): string =>
      `SMTP at ${host}:${port} failed: ${explainMailError(error)}`;
    const timer = setTimeout(() => connection.close(), SEND_MS);
    try {
      await step((done) => connection.connect(done))
        .then(
          () =>
            password && step((done) => connection.login({ user, pass: password.reveal() }, done)),
        )
        .catch((error: SmtpError) => {
          throw new SendFailure('down', said(error));
        });
      await begin();
      await step((done) =>
        connection.send({ from: channel.address, to: [to], size: mail.length }, mail, done),
      ).catch((error: SmtpError) => {
        const { responseCode = 0, command } = error;
        if (responseCode >= 500 || (!responseCode && command === 'MAIL FROM'))
          throw new SendFailure('final', said(error));
        if (!responseCode) throw new SendFailure('lost', said(error));
        throw new SendFailure(
          responseCode === 421 || command === 'MAIL FROM' ? 'down' : 'later',
          said(error),
        );
      });
      sent.set(to, [...lately(), Date.now()]);
      connection.quit();
    } catch (error) {
      connection.close();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  };
}
