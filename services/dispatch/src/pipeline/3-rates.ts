/**
 * Step 3: limits the rate of senders on channels. Senders with keys were already charged by the
 * gateway, before it answered them.
 *
 * A message is charged at the time when it arrived at the broker or the mail server, so catching up
 * after an outage rejects nobody. Each charge carries its message's id, so a batch that is
 * dispatched again is not charged again.
 */
import type { Charge, LiveState } from '@waggle/live-state';
import { overRate, type WaggleError } from '@waggle/model';
import type { CheckedCommand } from '../read-commands.ts';
import { resolveContact } from './1-contact.ts';
import { checkPolicy } from './2-policy.ts';
import type { Rules } from './rules.ts';

/**
 * Charges a whole batch, and returns the refusal for each command that is over its rate. It takes
 * one round trip, or none if no sender in the batch is on a channel.
 */
export async function chargeChannelSenders(
  rules: Rules,
  live: LiveState,
  commands: CheckedCommand[],
): Promise<Map<CheckedCommand, WaggleError>> {
  const { rates } = rules.config;
  const due: { command: CheckedCommand; who: string; rate: 'agent' | 'sender'; charge: Charge }[] =
    [];
  for (const command of commands) {
    if (command.kind !== 'post' || !command.post.origin) continue;
    const { post, message, atMs } = command;
    const contacts = post.recipients.map((to) => resolveContact(rules, post, to));
    // A message that every recipient's policy rejects is not charged.
    const accepting = contacts.find((contact) => !checkPolicy(rules, post, contact, 'direct'));
    if (!accepting) continue;
    const key = `sender:${accepting.to.owner}:${accepting.outsider}`;
    const { own, arrivedMs } = command.post.origin;
    const rate = own ? 'agent' : 'sender';
    const charge = {
      key,
      count: 1,
      limit: rates[rate],
      atMs: Math.min(arrivedMs || atMs, atMs),
      id: message.id,
    };
    due.push({ command, who: accepting.outsider, rate, charge });
  }
  if (due.length === 0) return new Map();

  const allowances = await live.charge(
    due.map(({ charge }) => charge),
    rates.global,
  );
  return new Map(
    due.flatMap(({ command, who, rate }, i) => {
      const allowance = allowances[i];
      return allowance?.admitted === 0 ? [[command, overRate(who, rate, rates, allowance)]] : [];
    }),
  );
}
