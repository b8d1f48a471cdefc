import { untilAborted } from '@waggle/async';
import { type Channel, SendFailure, type Transport } from '@waggle/channels/contract';
import { quote } from '@waggle/model';
import { LRUCache } from 'lru-cache';
import SMTPConnection from 'nodemailer/lib/smtp-connection';
import { explainMailError } from './explain-error.ts';
import type { EmailSettings } from './settings.ts';
import { isPlainAddress, writeMail } from './write-mail.ts';

const HOUR_MS = 3_600_000;
const SEND_MS = 600_000;

type SmtpError = Error & { responseCode?: number; command?: string };

/**
 * Opens a connection for each mail, so that a failure to connect or log in can be told from one
 * after which the mail may have gone.
 */
export function smtpTransport(channel: Channel<EmailSettings>): Transport {
  const { host, port, tls, ca, user = channel.address, password } = channel.smtp;
  /**
   * The times of recent sends to each address. Limiting them ends a loop with an auto-responder
   * that passes for a person.
   */
  const sent = new LRUCache<string, number[]>({ max: 10_000, ttl: HOUR_MS });

  return async ({ message, route }, begin, signal) => {
    const to = route.conversationId;
    if (!isPlainAddress(to))
      throw new SendFailure('final', `${quote(to)} is not an address that mail can be sent to.`);
    const recentSends = (): number[] =>
      (sent.get(to) ?? []).filter((atMs) => atMs > Date.now() - HOUR_MS);
    if (recentSends().length >= channel.repliesPerHour) {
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
    const describe = (error: SmtpError): string =>
      `SMTP at ${host}:${port} failed: ${explainMailError(error)}`;
    const timer = setTimeout(() => connection.close(), SEND_MS);
    try {
      await step((done) => connection.connect(done))
        .then(
          () =>
            password && step((done) => connection.login({ user, pass: password.reveal() }, done)),
        )
        .catch((error: SmtpError) => {
          throw new SendFailure('down', describe(error));
        });
      await begin();
      await step((done) =>
        connection.send({ from: channel.address, to: [to], size: mail.length }, mail, done),
      ).catch((error: SmtpError) => {
        const { responseCode = 0, command } = error;
        if (responseCode >= 500 || (!responseCode && command === 'MAIL FROM'))
          throw new SendFailure('final', describe(error));
        if (!responseCode) throw new SendFailure('lost', describe(error));
        throw new SendFailure(
          responseCode === 421 || command === 'MAIL FROM' ? 'down' : 'later',
          describe(error),
        );
      });
      sent.set(to, [...recentSends(), Date.now()]);
      connection.quit();
    } catch (error) {
      connection.close();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  };
}
