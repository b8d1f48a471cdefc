import { untilAborted } from '@waggle/async';
import { type Channel, signatureHeaders } from '@waggle/channels/contract';
import { errno, messageOf } from '@waggle/model';
import { SendFailure, type Transport } from '../../contract/src/transport.ts';

const LONGEST_RETRY_AFTER_S = 3600;
/** Failures that come before the request is written. */
const UNREACHED =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E(HOST|NET)UNREACH|UND_ERR_CONNECT_TIMEOUT)$|CERT|SSL|TLS/;

/** The address is the operator's, and nothing in a message or a response can change it. */
export function toWebhook({ webhook, timeout }: Channel<'http'>): Transport {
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
    const said = `The webhook answered ${status}`;
    if (status < 400)
      throw new SendFailure('final', `${said}, and a redirect is never followed. Correct its url.`);
    if (status < 500 && ![408, 425, 429].includes(status))
      throw new SendFailure('final', `${said}.`);
    const waitS = Math.min(Number(headers.get('retry-after')) || 0, LONGEST_RETRY_AFTER_S);
    throw new SendFailure('down', `${said}.`, Math.round(1000 * waitS));
  };
}
