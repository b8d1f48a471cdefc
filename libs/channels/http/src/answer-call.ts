/** The HTTP channel. Who is calling is whose token or secret fits, never a field. */

import type { ChannelContext } from '@waggle/api';
import {
  type Channel,
  channelThread,
  isSameSecret,
  isSigned,
  placeOf,
  shortHash,
} from '@waggle/channels/contract';
import { parseWith } from '@waggle/config';
import { WaggleError } from '@waggle/model';
import { type CallRequest, CallResponse } from '@waggle/protocol';
import { agentOf, prepare, submit, termsOf } from '../../../../services/ingest/src/submit.ts';
import { httpMessage, httpRead, parseJson } from '../../adapter/src/payloads.ts';
import type { Source } from '../../../../services/ingest/src/channel-reader.ts';
import type { Dependencies } from '../../../../services/ingest/src/dependencies.ts';

/** The name of the caller whose token or secret is the channel's own. */
const ONLY_CALLER = 'caller';

export async function answerCall(
  dependencies: Dependencies,
  source: Source | undefined,
  request: CallRequest,
): Promise<CallResponse> {
  const channel = source?.channel.type === 'http' ? source.channel : undefined;
  const caller = channel && callerOf(channel, request);
  if (!source || !channel || !caller) {
    throw new WaggleError(
      'unauthenticated',
      'No HTTP channel of that name takes this token or signature. Send `authorization: Bearer TOKEN`, or sign the request with a current timestamp.',
    );
  }
  const agent = agentOf(dependencies, channel);
  const threadOf = (conversationId: string): string =>
    channelThread(channel.handle, agent.handle, `${caller}/${conversationId}`);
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
  const context: ChannelContext = {
    name: channel.handle,
    type: channel.type,
    conversationId,
    messageId: key,
    displayName: caller,
  };
  const post = await prepare(dependencies, {
    ...termsOf(channel),
    key,
    agent,
    subject,
    body: text,
    files: attachments,
    thread: threadOf(conversationId),
    identities: [`${channel.handle}:${caller}`],
    context: { channel: context },
  });
  const verdict = await submit(dependencies, post);
  if (verdict?.refusal) throw WaggleError.fromFailure(verdict.refusal);
  source.status.passed();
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

function callerOf(channel: Channel<'http'>, { headers, body }: CallRequest): string | undefined {
  const bearer = /^Bearer +(.+)$/i.exec(headers.get('authorization') ?? '')?.[1];
  const callers = Object.entries({ [ONLY_CALLER]: channel, ...channel.callers });
  return callers.find(
    ([, { token, secret }]) =>
      (token && bearer && isSameSecret(bearer, token.reveal())) ||
      (secret && isSigned(secret.reveal(), headers, body)),
  )?.[0];
}
