import { untilAborted } from '@waggle/async';
import { type Channel, SendFailure, type Transport } from '@waggle/channels/contract';
import { errno, messageOf } from '@waggle/model';
import type { HttpSettings } from './settings.ts';
import { signatureHeaders } from './webhook-signature.ts';

const LONGEST_RETRY_AFTER_S = 3600;
/**
 * The codes of failures that come before the request is written, so that nothing can have been
 * sent.
 */
const UNREACHED =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E(HOST|NET)UNREACH|UND_ERR_CONNECT_TIMEOUT)$|CERT|SSL|TLS/;

/**
 * Posts each message to the webhook that the operator configured. Nothing in a message or a
 * response can change that address.
 */
export function webhookTransport({ webhook, timeout }: Channel<HttpSettings>): Transport {
  return async ({ message }, begin, signal) => {
    if (!webhook) throw new SendFailure('final', 'The channel has no webhook.');
    const body = JSON.stringify(message);
    await begin();
    const request = fetch(webhook.url, {
      method: 'POST',
      redirect: 'manual',
      headers: {
        'content-type': 'application/json',
        'user-agent': 'Waggle',
        ...signatureHeaders(webhook.secret.reveal(), message.id, body),
      },
      body,
      signal: AbortSignal.timeout(timeout),
    });
    const response = await untilAborted(request, signal).catch((error: unknown) => {
      const cause = (error as Error).cause ?? error;
      const code = String(errno(cause));
      throw new SendFailure(
        UNREACHED.test(code) ? 'down' : 'lost',
        `The webhook did not answer (${messageOf(cause) || code}).`,
      );
    });
    response.body?.cancel().catch(() => undefined);
    const { ok, status, headers } = response;
    if (ok) return;
    const summary = `The webhook answered ${status}`;
    if (status < 400)
      throw new SendFailure(
        'final',
        `${summary}, and a redirect is never followed. Correct its url.`,
      );
    if (status < 500 && ![408, 425, 429].includes(status))
      throw new SendFailure('final', `${summary}.`);
    const waitS = Math.min(Number(headers.get('retry-after')) || 0, LONGEST_RETRY_AFTER_S);
    throw new SendFailure('down', `${summary}.`, Math.round(1000 * waitS));
  };
}
