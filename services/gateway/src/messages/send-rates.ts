import type { Config } from '@waggle/config';
import type { LiveState } from '@waggle/live-state';
import { handleOf, overRate, type WaggleError } from '@waggle/model';
import type { Principal } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

/**
 * Charges a batch's senders before it is stored, in one round trip. Returns a refusal, or undefined,
 * for each. An empty sender is not charged.
 */
export async function chargeSenders(
  live: LiveState,
  rates: Config['rates'],
  senders: string[],
): Promise<(WaggleError | undefined)[]> {
  const counts = new Map<string, number>();
  for (const sender of senders) if (sender) counts.set(sender, (counts.get(sender) ?? 0) + 1);
  if (rates.agent + rates.global === 0 || counts.size === 0) return [];
  const atMs = Date.now();
  const allowances = await live.charge(
    Array.from(counts, ([sender, count]) => ({
      key: `agent:${sender}`,
      count,
      limit: rates.agent,
      atMs,
    })),
    rates.global,
  );
  if (allowances.every(({ retryAfterMs }) => retryAfterMs === 0)) return [];

  const left = new Map(Array.from(counts.keys(), (sender, i) => [sender, allowances[i]]));
  return senders.map((sender) => {
    const allowance = left.get(sender);
    if (!allowance) return undefined;
    if (allowance.admitted === 0) return overRate(handleOf(sender), 'agent', rates, allowance);
    left.set(sender, { ...allowance, admitted: allowance.admitted - 1 });
    return undefined;
  });
}

/** Charges the caller one message of its rate, and throws if it is over. */
export async function chargeCaller(
  { live, config }: Pick<Dependencies, 'config' | 'live'>,
  { id }: Principal,
): Promise<void> {
  const [refusal] = await chargeSenders(live, config.rates, [id]);
  if (refusal) throw refusal;
}
