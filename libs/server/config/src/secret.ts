import { readFileSync } from 'node:fs';
import { decodeText, messageOf, WaggleError } from '@waggle/model';

/** Follows `env:NAME` or `file:PATH`. Anything else is the secret itself. */
export function resolveSecret(value: unknown, what: string, env: NodeJS.ProcessEnv): unknown {
  const [, scheme, name = ''] = /^(env|file):(.+)$/.exec(String(value)) ?? [];
  if (scheme === undefined) return value;
  try {
    const secret = (scheme === 'env' ? env[name] : decodeText(readFileSync(name), name))?.trim();
    if (secret) return secret;
    throw new Error('it is unset or empty');
  } catch (error) {
    throw new WaggleError(
      'invalid_input',
      `${what} cannot be read from ${scheme}:${name} (${messageOf(error)}).`,
    );
  }
}

/**
 * A channel's secret. It is read only by a service that uses it, so the others can be given the same
 * file without the variable, and it prints as nothing.
 */
export class Secret {
  #read: () => string;

  constructor(
    reference: string,
    private readonly shortest: number,
  ) {
    this.#read = () => reference;
  }

  /** Tells the secret where it was written, for errors, and in which environment to look it up. */
  bind(what: string, env: NodeJS.ProcessEnv): void {
    const reference = this.#read();
    let value: string | undefined;
    this.#read = () => {
      value ??= String(resolveSecret(reference, what, env));
      if (value.length >= this.shortest) return value;
      throw new WaggleError(
        'invalid_input',
        `${what} must have at least ${this.shortest} characters.`,
      );
    };
  }

  reveal(): string {
    return this.#read();
  }
}

/** Every secret under a value, with its path. */
export function* secretsIn(value: unknown, path: string[] = []): Generator<[Secret, string[]]> {
  if (value instanceof Secret) yield [value, path];
  else if (typeof value === 'object' && value !== null) {
    for (const [key, inner] of Object.entries(value)) yield* secretsIn(inner, [...path, key]);
  }
}
