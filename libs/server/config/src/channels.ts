/**
 * The `channels` setting of waggle.yaml. Each type of channel brings its own schema from a library
 * above this one, so the caller of `loadConfig` hands the schemas in.
 */

import type { PiiType } from '@waggle/api';
import { BUS_HANDLE, isHandle, OPERATOR } from '@waggle/model';
import { z } from 'zod';

export const TRUST_LEVELS = ['low', 'medium', 'high'] as const;
export const STRANGER_POLICIES = ['allow', 'hold', 'ignore'] as const;
export type TrustLevel = (typeof TRUST_LEVELS)[number];
export type StrangerPolicy = (typeof STRANGER_POLICIES)[number];

const MOST_CHANNELS = 100;
const RESERVED_NAMES = [OPERATOR, BUS_HANDLE, 'cli', 'orchestrator'];

/** The settings that every type of channel has. docs/channels.md describes each key. */
export interface ChannelSettings {
  readonly type: string;
  /** The handles that the channel may write to. The first is the default. */
  readonly agent: string[];
  readonly trust: TrustLevel;
  readonly strangers: StrangerPolicy;
  readonly expireAfter: number;
  readonly redact: { readonly allow: PiiType[] };
  /**
   * Whether a send with an unknown outcome is repeated. Only a channel whose receiver can drop a
   * repeat has it.
   */
  readonly resend?: boolean;
}

/** The part of a channel's definition that is needed to parse its settings. */
export interface ChannelSchema<Settings extends ChannelSettings = ChannelSettings> {
  /** The value of the `type` key. */
  readonly type: Settings['type'];
  /** An object schema whose `type` key is that literal. */
  readonly schema: z.ZodType<Settings> & z.core.$ZodTypeDiscriminable;
  /**
   * The prefixes of its senders' identities, such as `email` in `email:ann@example.com`, with the
   * usual one first. Without any, identities start with the channel's name.
   */
  readonly identityKinds?: readonly string[];
}

/**
 * Completes "must be named with …", or is undefined for a good name. An identity can start with a
 * channel's name, so a channel named after another type's identity kind could speak for anyone's
 * address.
 */
export function whyNotChannelName(
  name: string,
  schemas: readonly ChannelSchema[],
  type?: string,
): string | undefined {
  if (!/^[a-z]/.test(name) || !isHandle(name))
    return 'up to 64 small letters, digits, - and _, starting with a letter';
  const isReserved =
    RESERVED_NAMES.includes(name) ||
    schemas.some((other) => other.type !== type && other.identityKinds?.includes(name));
  return isReserved ? `something else, as ${name} is reserved` : undefined;
}

export function channelsSetting(
  schemas: readonly ChannelSchema[],
): z.ZodType<Map<string, ChannelSettings>> {
  type Option = ChannelSchema['schema'];
  const options = schemas.map(({ schema }) => schema) as [Option, ...Option[]];
  const types = schemas.map(({ type }) => type).join(', ');
  const channel = z.discriminatedUnion('type', options, {
    error: ({ code }) =>
      `${code === 'invalid_union' ? '' : '`key: value` lines, with a type that is '}one of ${types}`,
  });
  return z
    .record(z.string(), channel, { error: 'channels by name' })
    .refine((all) => Object.keys(all).length <= MOST_CHANNELS, `at most ${MOST_CHANNELS} channels`)
    .superRefine((all, context) => {
      for (const [name, { type }] of Object.entries(all)) {
        const problem = whyNotChannelName(name, schemas, type);
        if (problem)
          context.addIssue({ code: 'custom', path: [name], message: `named with ${problem}` });
      }
    })
    .transform((all) => new Map(Object.entries(all)))
    .default(new Map());
}
