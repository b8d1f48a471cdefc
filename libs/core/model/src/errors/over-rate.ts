import { formatDuration } from '../text/quantities.ts';
import { WaggleError } from './waggle-error.ts';

/** The refusal for a sender over its own limit, or over everyone's. */
export function overRate<Own extends string>(
  who: string,
  own: Own,
  rates: Record<Own | 'global', number>,
  { retryAfterMs, overGlobal }: { retryAfterMs: number; overGlobal?: boolean },
): WaggleError {
  const key = overGlobal ? 'global' : own;
  const wait = formatDuration(Math.ceil(retryAfterMs / 1000) * 1000);
  const unit = key === 'registration' ? 'requests' : 'messages';
  const problem = `${overGlobal ? 'The bus' : who} is over its limit of ${rates[key]} ${unit} a minute.`;
  return new WaggleError('rate_limited', `${problem} Retry in ${wait}, or raise rates.${key}.`, {
    retryAfterMs,
  });
}
