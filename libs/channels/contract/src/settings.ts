/** The pieces from which a channel builds the schema of its settings. */

import { PII_TYPES } from '@waggle/api';
import {
  Secret,
  STRANGER_POLICIES,
  type StrangerPolicy,
  settings,
  TRUST_LEVELS,
  type TrustLevel,
} from '@waggle/config';

const { DAY, duration, flag, HOUR, handle, listOf, oneOf, SECOND, section, setting, text } =
  settings;

/** The keys that every channel has, besides `type` and `agent`. The arguments are the defaults. */
export function sharedSettings(trust: TrustLevel, strangers: StrangerPolicy) {
  return {
    trust: oneOf(...TRUST_LEVELS).default(trust),
    strangers: oneOf(...STRANGER_POLICIES).default(strangers),
    expireAfter: duration(SECOND, 30 * DAY).default(4 * HOUR),
    redact: section({ allow: listOf(oneOf(...PII_TYPES), PII_TYPES.length).default([]) }).prefault(
      {},
    ),
  };
}

/** The `agent` key of a channel that has exactly one agent. */
export const oneAgent = handle.transform((one) => [one]);

/** The keys of a channel whose receiver gets each message's id, and so can drop a repeat. */
export const resendSettings = {
  resend: flag.default(true),
  timeout: duration(SECOND / 10, 120 * SECOND).default(30 * SECOND),
};

/** A secret of at least that many characters, which may be given as `env:NAME` or `file:PATH`. */
export function secretSetting(shortest: number): settings.Setting<Secret> {
  return text.transform((given) => new Secret(given, shortest));
}

/** An address with no login in it. `expected` completes "KEY must be …". */
export function urlSetting(expected: string, protocol: RegExp): settings.Setting<string> {
  return setting(expected, (value) => {
    const parsed = URL.canParse(value) ? new URL(value) : undefined;
    return parsed && protocol.test(parsed.protocol) && !parsed.username && !parsed.password
      ? value
      : undefined;
  });
}
