import { parseHandle, WaggleError } from '@waggle/model';
import { checkOptions, toMs } from '@waggle/sdk/internal';
import type { Handler, TestAgentOptions } from './options.ts';

export const OWNER = 'user';

/** A test's options, checked and with their defaults. */
export interface Settings extends TestAgentOptions {
  readonly handle: string;
  readonly maxAttempts: number;
  readonly retention: number;
  readonly stuckAfter: number;
}

export function parseSettings(options: TestAgentOptions): Settings {
  const { handle = 'agent', maxAttempts = 5, retention = '30d', stuckAfter = '4s' } = options;
  checkOptions(options);
  if (!Number.isInteger(maxAttempts) || maxAttempts < 1)
    throw new WaggleError(
      'invalid_input',
      `maxAttempts must be a whole number, 1 or more, not ${maxAttempts}.`,
    );
  return {
    ...options,
    handle: parseHandle(handle),
    maxAttempts,
    retention: toMs(retention, 'retention'),
    // A longer delay would overflow a timer, which would then fire at once.
    stuckAfter: Math.min(toMs(stuckAfter, 'stuckAfter'), 2 ** 31 - 1),
  };
}

export function checkHandler(handler: Handler): Handler {
  if (typeof handler === 'function') return handler;
  throw new WaggleError(
    'invalid_input',
    `The handler is ${typeof handler}. Give the function that you pass to agent.on('message', …).`,
  );
}
