/**
 * Relays a message to a teammate whom only a leader can reach, by rewriting it as a message to the
 * leader that says whom it is for.
 */
import {
  LIMITS,
  namedConversationId,
  oneLine,
  parseHandle,
  parseThreadName,
  WaggleError,
} from '@waggle/model';
import type { Principal, SendRequest } from '@waggle/protocol';
import { describeConversation } from '../conversations/membership.ts';
import type { Dependencies } from '../dependencies.ts';

const TOPIC_LENGTH = 80;

export interface Relay {
  readonly to: string;
  readonly via: string;
  readonly team: string;
}

/** A handle on the bus wins over a teammate of that name in the configuration. */
export function relayFor(
  { config, directory }: Pick<Dependencies, 'config' | 'directory'>,
  { to, via, team }: SendRequest,
): Relay | undefined {
  if (!via && !team && config.relays.size === 0) return undefined;
  const name = oneLine(to[0] ?? '');
  const known = directory.byHandle(name.toLowerCase())
    ? undefined
    : config.relays.get(name.toLowerCase());
  const leader = via || known?.via;
  if (!leader && !team) return undefined;
  if (
    !leader ||
    to.length !== 1 ||
    !name ||
    Math.max(name.length, team.length) > LIMITS.nameLength
  ) {
    throw new WaggleError(
      'invalid_input',
      `A relayed message needs a leader in --via, and one teammate in --to. Names have up to ${LIMITS.nameLength} characters.`,
    );
  }
  return {
    to: name,
    via: parseHandle(leader),
    team: oneLine(team) || known?.team || parseHandle(leader),
  };
}

export async function toLeader(
  deps: Pick<Dependencies, 'bus' | 'dispatch'>,
  caller: Principal,
  request: SendRequest,
  relay: Relay,
): Promise<SendRequest> {
  const { thread, conversationId, replyTo, turnId, subject, body, labels, contextJson } = request;
  const topic = oneLine(subject || body.trimStart().slice(0, TOPIC_LENGTH));
  // The sender's context is kept as it was written. The `relay` key goes last, so that it overrides
  // one of the sender's.
  const own = contextJson.trim().slice(1, -1).trim();
  return {
    ...request,
    to: [relay.via],
    thread:
      thread || conversationId || replyTo || turnId
        ? thread
        : await teamThread(deps, caller, relay),
    subject: `To: ${relay.to} - ${topic}`.slice(0, LIMITS.subjectLength),
    labels: ['swarm', ...labels],
    contextJson: `{${own && `${own},`}"relay":${JSON.stringify(relay)}}`,
  };
}

/** Only a member may write to a thread, so a second sender gets one of its own. */
async function teamThread(
  deps: Pick<Dependencies, 'bus' | 'dispatch'>,
  caller: Principal,
  { team }: Relay,
): Promise<string> {
  const shared = parseThreadName(`swarm/${team}`);
  const { charter, members } = await describeConversation(
    deps,
    namedConversationId(caller.owner, shared),
  );
  return !charter || members.includes(caller.id) || caller.id === caller.owner
    ? shared
    : `${shared}@${caller.handle}`;
}
