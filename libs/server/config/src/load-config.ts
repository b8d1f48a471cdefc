import { existsSync } from 'node:fs';
import { didYouMean, quote, WaggleError } from '@waggle/model';
import { type ChannelSchema, channelsSetting } from './channels.ts';
import { readConfigFile } from './config-file.ts';
import { type Config, SECRET_KEYS, schema, settingKeys } from './schema.ts';
import { resolveSecret, secretsIn } from './secret.ts';
import { settingsError, YamlDocument } from './yaml-document.ts';

export interface ConfigSources {
  /** The path of waggle.yaml, which need not exist. */
  file: string;
  env: NodeJS.ProcessEnv;
  /** By dotted key: `grpc.port` is the flag `--grpc-port`. */
  flags?: Record<string, string | undefined>;
  /** The types of channel that the `channels` setting may name. */
  channelDefinitions: readonly ChannelSchema[];
}

/** Flags win over the environment, which wins over the file. */
export function loadConfig({ file, env, flags = {}, channelDefinitions }: ConfigSources): Config {
  if (env.WAGGLE_CONFIG && !existsSync(file))
    throw new WaggleError(
      'invalid_input',
      `WAGGLE_CONFIG is ${quote(file)}, and there is no such file.`,
    );
  const keys = settingKeys();
  const given = readConfigFile(file, (key) => keys.some((known) => known.startsWith(`${key}.`)));
  for (const [key, { source }] of given) {
    if (keys.includes(key)) continue;
    const hint = didYouMean(key, keys) || 'docs/configuration.md lists the keys.';
    throw new WaggleError('invalid_input', `${source}: ${quote(key)} is not a setting. ${hint}`);
  }
  for (const key of keys) {
    const variable = variableFor(key);
    const text = env[variable];
    if (text && (key === 'channels' || key === 'relays')) {
      const yaml = new YamlDocument(text, variable, 'failsafe');
      given.set(key, {
        value: yaml.toValue(),
        source: variable,
        at: (path) => yaml.at(path.slice(1)),
      });
    } else if (text) given.set(key, { value: text, source: variable });
    const flag = flags[key];
    if (flag !== undefined) given.set(key, { value: flag, source: `--${key.replace('.', '-')}` });
  }

  const tree: Record<string, unknown> = {};
  for (const [key, entry] of given) {
    setIn(
      tree,
      key.split('.'),
      SECRET_KEYS.has(key)
        ? resolveSecret(entry.value, `${entry.source}: ${key}`, env)
        : entry.value,
    );
  }
  const at = (path: readonly PropertyKey[]): string => {
    const top = given.get(String(path[0]));
    return given.get(path.join('.'))?.source ?? top?.at?.(path) ?? file;
  };
  const result = schema.extend({ channels: channelsSetting(channelDefinitions) }).safeParse(tree);
  if (!result.success) throw settingsError(result.error.issues, tree, at, isSecret);
  for (const [name, channel] of result.data.channels) {
    for (const [secret, path] of secretsIn(channel, ['channels', name]))
      secret.bind(`${at(path)}: ${path.join('.')}`, env);
  }
  return { ...result.data, channelDefinitions };
}

/** Whether an error must hide this value. In a channel's settings a misplaced value may be a password, so most are hidden. */
function isSecret(path: readonly PropertyKey[]): boolean {
  if (path[0] !== 'channels') return SECRET_KEYS.has(path.join('.'));
  return !/^(type|trust|strangers|expireAfter|port|tls|agent|allow)$/.test(String(path.at(-1)));
}

/** `delivery.maxAttempts` is `WAGGLE_DELIVERY_MAX_ATTEMPTS`. */
export function variableFor(key: string): string {
  return `WAGGLE_${key.replace(/[A-Z]/g, '_$&').replaceAll('.', '_').toUpperCase()}`;
}

function setIn(tree: Record<string, unknown>, [key = '', ...rest]: string[], value: unknown): void {
  if (rest.length === 0) {
    tree[key] = value;
    return;
  }
  tree[key] ??= {};
  setIn(tree[key] as Record<string, unknown>, rest, value);
}
