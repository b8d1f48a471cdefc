import { messageOf } from '@waggle/model';

/** Why one Redis server cannot be used. */
export interface RedisProblem {
  readonly kind: 'unreachable' | 'replica' | 'cluster' | 'login' | 'certificate' | 'refusal';
  /** The cause and the fix, for a log or an operator. It never holds a password. */
  readonly text: string;
}

/** The fix for each reply with which a reachable primary refuses our commands. */
const FIXES: Record<string, string> = {
  OOM: 'Raise its maxmemory, or set maxmemory-policy to volatile-ttl.',
  MISCONF: 'Free or repair its disk, or turn its persistence off.',
  NOPERM: 'Allow its user scripts, reads and writes on the keys waggle:*.',
  NOREPLICAS: 'Bring its replicas back, or lower min-replicas-to-write.',
  LOADING: 'Wait until it has loaded its data.',
};

export function clusterProblem(server: URL): RedisProblem {
  return {
    kind: 'cluster',
    text: `Redis at ${server.host} is in cluster mode, which Waggle does not support. Set redis.url to a server with cluster-enabled no.`,
  };
}

export function replicaProblem(server: URL): RedisProblem {
  return {
    kind: 'replica',
    text: `Redis at ${server.host} is a replica, and its primary is being looked for. If this lasts, set redis.url to the primary, or let the Redis user run INFO, which names it.`,
  };
}

/** Keeps only the error's text: ioredis puts the command's arguments, a password among them, on its errors. */
export function problemOf(server: URL, error: unknown): RedisProblem {
  const { name, code = '' } = error as NodeJS.ErrnoException;
  // The reply to an unknown command repeats its arguments, and a script's error ends with its hash.
  const reason = messageOf(error).replace(/,? (with args beginning|script: ).*/s, '') || code;
  const problem = (kind: RedisProblem['kind'], fix: string): RedisProblem => ({
    kind,
    text: `Cannot use Redis at ${server.host} (${reason}). ${fix}`,
  });
  if (/CERT|SIGNATURE/.test(code)) return problem('certificate', 'Check redis.ca.');
  if (name !== 'ReplyError')
    return problem('unreachable', 'Check that it is running and reachable at that address.');

  const reply = replyCode(reason);
  if (['NOAUTH', 'WRONGPASS'].includes(reply)) return problem('login', 'Check redis.password.');
  if (['CROSSSLOT', 'CLUSTERDOWN', 'MOVED', 'ASK'].includes(reply)) return clusterProblem(server);
  if (['READONLY', 'MASTERDOWN'].includes(reply)) return replicaProblem(server);
  return problem('refusal', FIXES[reply] ?? 'Read its log.');
}

/** A reply's first word, except in a script's error, where Redis may put ERR first. */
function replyCode(reply: string): string {
  if (/^ERR .*user executing the script/.test(reply)) return 'NOPERM';
  return (/: -([A-Z]+) /.exec(reply) ?? /^[A-Z]+/.exec(reply))?.at(-1) ?? '';
}
