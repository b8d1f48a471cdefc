import { readFileSync } from 'node:fs';
import { decodeText, didYouMean, messageOf, quote, WaggleError } from '@waggle/model';
import { type Given, readConfigFile } from './config-file.ts';
import { type Config, SECRET_KEYS, schema, settingKeys } from './schema.ts';

export interface ConfigSources {
  /** The path of waggle.yaml, which need not exist. */
  file: string;
  env: NodeJS.ProcessEnv;
  /** By dotted key: `grpc.port` is the flag `--grpc-port`. */
  flags?: Record<string, string | undefined>;
}

/** Flags win over the environment, which wins over the file. */
export function loadConfig({ file, env, flags = {} }: ConfigSources): Config {
  const keys = settingKeys();
  const given = readConfigFile(file, (key) => keys.some((known) => known.startsWith(`${key}.`)));
  for (const [key, { source }] of given) {
    if (keys.includes(key)) continue;
    const hint = didYouMean(key, keys) || 'docs/configuration.md lists the keys.';
    throw new WaggleError('invalid_input', `${source}: ${quote(key)} is not a setting. ${hint}`);
  }
  for (const key of keys) {
    const variable = variableFor(key);
    if (env[variable]) given.set(key, { value: env[variable], source: variable });
    const flag = flags[key];
    if (flag !== undefined) given.set(key, { value: flag, source: `--${key.replace('.', '-')}` });
  }

  const tree: Record<string, unknown> = {};
  for (const [key, entry] of given) {
    setIn(
      tree,
      key.split('.'),
      SECRET_KEYS.has(key) ? resolveSecret(key, entry, env) : entry.value,
    );
  }
  const result = schema.safeParse(tree);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) => {
    const key = path.join('.');
    const { value, source } = given.get(key) ?? { value: undefined, source: file };
    const shown =
      typeof value === 'string' && !SECRET_KEYS.has(key) && !value.includes('-----')
        ? `, not ${quote(value)}`
        : '';
    return `${source}: ${key} must be ${message}${shown}.`;
  });
  throw new WaggleError('invalid_input', problems.join('\n'));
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

function resolveSecret(key: string, { value, source }: Given, env: NodeJS.ProcessEnv): unknown {
  const [, scheme, name = ''] = /^(env|file):(.+)$/.exec(String(value)) ?? [];
  if (scheme === undefined) return value;
  try {
    const secret = scheme === 'env' ? env[name] : decodeText(readFileSync(name), name);
    if (secret) return secret;
    throw new Error('it is unset or empty');
  } catch (error) {
    throw new WaggleError(
      'invalid_input',
      `${source}: ${key} cannot be read from ${scheme}:${name} (${messageOf(error)}).`,
    );
  }
}
