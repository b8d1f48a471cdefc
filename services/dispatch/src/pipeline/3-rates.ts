/**
 * Limits senders on channels. Those with keys were charged by the gateway, before it answered them.
 *
 * Time is that of arrival, at the broker or the mail server, so catching up after an outage rejects nobody. Each charge has its message's
 * id, so a batch that is dispatched again is not charged again.
 */
import type { Charge, LiveState } from '@waggle/live-state';
import { overRate, type WaggleError } from '@waggle/model';
import type { Order } from '../read-commands.ts';
import { resolveContact } from './1-contact.ts';
import { checkPolicy } from './2-policy.ts';
import type { Rules } from './rules.ts';

/** The refusals in a batch. It takes one round trip, or none if nobody in it is from a channel. */
export async function chargeOutsiders(
  rules: Rules,
  live: LiveState,
  orders: Order[],
): Promise<Map<Order, WaggleError>> {
  const { rates } = rules.config;
  const due: { order: Order; who: string; rate: 'agent' | 'sender'; charge: Charge }[] = [];
  for (const order of orders) {
    if (order.kind !== 'post' || !order.post.origin) continue;
    const { post, message, atMs } = order;
    const pairings = post.recipients.map((to) => resolveContact(rules, post, to));
    // One who is turned away uses up nobody's allowance.
    const heard = pairings.find((pairing) => !checkPolicy(rules, post, pairing, 'direct'));
    if (!heard) continue;
    const key = `sender:${heard.to.owner}:${heard.outsider}`;
    const { own, arrivedMs } = order.post.origin;
    const rate = own ? 'agent' : 'sender';
    const charge = {
      key,
      count: 1,
      limit: rates[rate],
      atMs: Math.min(arrivedMs || atMs, atMs),
      id: message.id,
    };
    due.push({ order, who: heard.outsider, rate, charge });
  }
  if (due.length === 0) return new Map();

  const allowances = await live.charge(
    due.map(({ charge }) => charge),
    rates.global,
  );
  return new Map(
    due.flatMap(({ order, who, rate }, i) => {
      const allowance = allowances[i];
      return allowance?.admitted === 0 ? [[order, overRate(who, rate, rates, allowance)]] : [];
    }),
  );
}
