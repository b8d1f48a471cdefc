/** Joins the principals in the directory with their settings in the configuration. */

import { hash } from 'node:crypto';
import { type ChannelSettings, type Config, secretsIn } from '@waggle/config';
import type { Directory } from '@waggle/directory';
import { type Principal, Role } from '@waggle/protocol';
import type { Channel, ChannelDefinition } from './definition.ts';

/**
 * Undefined for a principal that is not a channel, and for a channel that this replica's
 * configuration lacks.
 */
export function channelOf(config: Config, principal: Principal | undefined): Channel | undefined {
  if (principal?.role !== Role.ADAPTER) return undefined;
  const { handle, grant } = principal;
  const external = externalDefinition(config);
  const settings = config.channels.get(handle) ?? (grant && external?.settingsFromGrant?.(grant));
  const definition = definitionsIn(config).find(({ type }) => type === settings?.type);
  if (!settings || !definition) return undefined;
  const isExternal = definition === external;
  // Only an external channel has a grant. If the two disagree, the settings are for another holder
  // of the name.
  if (isExternal !== !!grant) return undefined;
  return { ...settings, handle, principal, definition, isExternal };
}

export function allChannels(config: Config, directory: Directory): Channel[] {
  return directory
    .filter(({ role }) => role === Role.ADAPTER)
    .flatMap((one) => channelOf(config, one) ?? []);
}

/**
 * Whether a configured channel runs outside Waggle, and so gets its principal from `waggle adapter
 * add`.
 */
export function isExternalChannel(config: Config, { type }: ChannelSettings): boolean {
  return externalDefinition(config)?.type === type;
}

/** The ingest partition whose owner reads this channel. */
export function partitionOfChannel(handle: string, partitions: number): number {
  return Number.parseInt(hash('sha256', handle).slice(0, 6), 16) % partitions;
}

/** The prefix of the identities of a channel's senders. */
export function identityKind({ definition, handle }: Channel): string {
  return definition.identityKinds?.[0] ?? handle;
}

/**
 * Reads every channel's secrets, so that a missing one fails the start and not the first message.
 */
export function checkSecrets(config: Config): void {
  for (const settings of config.channels.values())
    for (const [secret] of secretsIn(settings)) secret.reveal();
}

function externalDefinition(config: Config): ChannelDefinition | undefined {
  return definitionsIn(config).find(({ settingsFromGrant }) => settingsFromGrant);
}

/**
 * `loadConfig` keeps the definitions that it was given, but its library is below this one and
 * cannot name their type.
 */
function definitionsIn(config: Config): readonly ChannelDefinition[] {
  return config.channelDefinitions as readonly ChannelDefinition[];
}
