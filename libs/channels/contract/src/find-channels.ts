import { hash } from 'node:crypto';
import {
  adapterSettings,
  type ChannelSettings,
  type Config,
  type SettingsOf,
  secretsIn,
} from '@waggle/config';
import type { Directory } from '@waggle/directory';
import { type Principal, Role } from '@waggle/protocol';

/** A way in and out. It is a principal, so what is sent to it waits in an inbox like any other. */
export type Channel<Type = ChannelSettings['type']> = SettingsOf<Type> & {
  readonly handle: string;
  readonly principal: Principal;
};

/** Undefined for any other principal, and for a channel that this replica's configuration lacks. */
export function channelOf(config: Config, principal: Principal | undefined): Channel | undefined {
  if (principal?.role !== Role.ADAPTER) return undefined;
  const { handle, grant } = principal;
  const settings =
    config.channels.get(handle) ?? (grant && adapterSettings({ ...grant, agent: grant.agents }));
  // Only `adapter add` gives a grant, with a key and a stream.
  return settings && (settings.type === 'adapter') === !!grant
    ? { ...settings, handle, principal }
    : undefined;
}

export function allChannels(config: Config, directory: Directory): Channel[] {
  return directory
    .filter(({ role }) => role === Role.ADAPTER)
    .flatMap((one) => channelOf(config, one) ?? []);
}

/** Whose owner in ingest reads this channel. */
export function partitionOfChannel(handle: string, partitions: number): number {
  return Number.parseInt(hash('sha256', handle).slice(0, 6), 16) % partitions;
}

/** What its senders' identities start with. */
export function identityKind({ type, handle }: Channel): string {
  return type === 'email' || type === 'signal' ? type : handle;
}

/** Stops a start for a secret that is missing, and not the first message. */
export function checkSecrets(config: Config): void {
  for (const settings of config.channels.values())
    for (const [secret] of secretsIn(settings)) secret.reveal();
}
