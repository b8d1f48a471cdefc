/**
 * The context side of the HTTP channel. The caller is identified by the token or secret that fits,
 * never by a field.
 */

import type { ChannelContext } from '@waggle/api';
import {
  type Channel,
  channelDefaults,
  channelThread,
  parseJson,
  placeOf,
  provesSender,
  type ReadContext,
  shortHash,
} from '@waggle/channels/contract';
import { parseWith } from '@waggle/config';
import { WaggleError } from '@waggle/model';
import { type CallRequest, CallResponse } from '@waggle/protocol';
import { httpMessage, httpRead } from './requests.ts';
import type { HttpSettings } from './settings.ts';
import { isSameSecret, isSigned } from './webhook-signature.ts';

/** The name of the caller whose token or secret is the channel's own. */
const ONLY_CALLER = 'caller';

export async function answerCall(
  context: ReadContext<HttpSettings>,
  request: CallRequest,
): Promise<CallResponse | undefined> {
  const { channel } = context;
  const caller = callerOf(channel, request);
  if (!caller) return undefined;
  const agent = context.agent();
  const threadOf = (conversationId: string): string =>
    channelThread(channel.handle, agent.handle, `${caller}/${conversationId}`);
  // The gateway passes this to delivery, to fetch the replies.
  const collect = (conversationId: string, after: string) => ({
    channel: channel.principal.id,
    conversation: placeOf(threadOf(conversationId), agent).conversation,
    after,
    answering: !request.reads,
  });

  if (request.reads) {
    const { conversationId, after, wait } = parseWith(httpRead, parseJson(request.body), 'body');
    return CallResponse.create({
      conversationId,
      waitMs: wait,
      collect: collect(conversationId, after),
    });
  }
  const { text, subject, attachments, wait, ...given } = parseWith(
    httpMessage,
    parseJson(request.body),
    'body',
  );
  const key = given.id ?? request.headers.get('webhook-id')?.slice(0, 300) ?? request.requestId;
  const conversationId = given.conversationId ?? shortHash(key);
  const channelContext: ChannelContext = {
    name: channel.handle,
    type: channel.type,
    conversationId,
    messageId: key,
    displayName: caller,
  };
  const post = await context.prepare({
    ...channelDefaults(channel),
    key,
    agent,
    subject,
    body: text,
    files: attachments,
    thread: threadOf(conversationId),
    identities: [`${channel.handle}:${caller}`],
    verified: provesSender(channel.trust) ? { text, inReplyTo: given.inReplyTo } : undefined,
    context: { channel: channelContext },
  });
  const verdict = await context.submit(post);
  if (verdict?.refusal) throw WaggleError.fromFailure(verdict.refusal);
  context.health.recordMessage();
  const { id } = post.message;
  return {
    id,
    conversationId,
    held: !!verdict?.held.length,
    duplicate: !!verdict?.duplicate,
    waitMs: wait,
    collect: collect(conversationId, id),
  };
}

function callerOf(
  channel: Channel<HttpSettings>,
  { headers, body }: CallRequest,
): string | undefined {
  const bearer = /^Bearer +(.+)$/i.exec(headers.get('authorization') ?? '')?.[1];
  const callers = Object.entries({ [ONLY_CALLER]: channel, ...channel.callers });
  return callers.find(
    ([, { token, secret }]) =>
      (token && bearer && isSameSecret(bearer, token.reveal())) ||
      (secret && isSigned(secret.reveal(), headers, body)),
  )?.[0];
}
