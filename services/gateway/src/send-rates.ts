import type { LiveState } from '@waggle/live-state';
import { formatDuration, handleOf, WaggleError } from '@waggle/model';

/**
 * Charges a batch's senders before it is stored, in one round trip. Returns a refusal, or undefined,
 * for each. An empty sender is not charged.
 */
export async function chargeSenders(
  live: LiveState,
  limit: number,
  senders: string[],
): Promise<(WaggleError | undefined)[]> {
  const counts = new Map<string, number>();
  for (const sender of senders) if (sender) counts.set(sender, (counts.get(sender) ?? 0) + 1);
  if (limit === 0 || counts.size === 0) return [];
  const atMs = Date.now();
  const allowances = await live.charge(
    Array.from(counts, ([sender, count]) => ({ key: `agent:${sender}`, count, limit, atMs })),
  );
  if (allowances.every(({ retryAfterMs }) => retryAfterMs === 0)) return [];

  const left = new Map(Array.from(counts.keys(), (sender, i) => [sender, { ...allowances[i] }]));
  return senders.map((sender) => {
    const allowance = left.get(sender);
    if (!allowance) return undefined;
    const { admitted = 0, retryAfterMs = 0 } = allowance;
    allowance.admitted = admitted - 1;
    if (admitted > 0) return undefined;
    const wait = formatDuration(Math.ceil(retryAfterMs / 1000) * 1000);
    const problem = `${handleOf(sender)} is over its limit of ${limit} messages a minute.`;
    return new WaggleError('rate_limited', `${problem} Retry in ${wait}, or raise rates.agent.`, {
      retryAfterMs,
    });
  });
}
