import { WaggleError } from '@waggle/model';
import type { WaggleAgentOptions } from './options.ts';

export function checkOptions(options: WaggleAgentOptions): void {
  const { historyLimit, debounceMs, concurrency, maxMessages, leaseMs, parkAfterMs, sessions } =
    options;
  checkIntegers(0, {
    historyLimit,
    debounceMs,
    parkAfterMs,
    'sessions.contextLimit': sessions?.contextLimit,
  });
  checkIntegers(1, {
    concurrency,
    maxMessages,
    leaseMs,
    'sessions.concurrency': sessions?.concurrency,
    'sessions.idleTimeoutMs': sessions?.idleTimeoutMs,
  });
}

function checkIntegers(minimum: number, options: Record<string, number | undefined>): void {
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || (Number.isInteger(value) && value >= minimum && value < 2 ** 32))
      continue;
    throw new WaggleError(
      'invalid_input',
      `${name} must be a whole number, ${minimum} or more, not ${value}.`,
    );
  }
}
