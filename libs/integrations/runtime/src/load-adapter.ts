import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type AgentAdapter, validateAdapter } from '@waggle/adapter';
import { errno, messageOf, quote, WaggleError } from '@waggle/model';

type Exports = Record<string, unknown>;

/** A file, or a package installed in the working folder. It exports an adapter, or a function or class that makes one. */
export async function loadAdapter(
  specifier: string,
  name: string | undefined,
): Promise<AgentAdapter> {
  const refuse = (problem: string): WaggleError =>
    new WaggleError('invalid_input', `Cannot use ${quote(specifier)}: ${problem}`);
  const url = locate(specifier);
  if (!url) throw refuse('there is no such file or package here. Give a path, or `command`.');
  try {
    const made = choose(await import(url), name);
    const isClass = typeof made === 'function' && /^class\b/.test(String(made));
    return validateAdapter(
      isClass ? Reflect.construct(made, []) : typeof made === 'function' ? await made() : made,
    );
  } catch (error) {
    throw refuse(
      errno(error) === 'ERR_UNKNOWN_FILE_EXTENSION'
        ? 'Node cannot load it. Compile it, or set NODE_OPTIONS="--import tsx".'
        : messageOf(error),
    );
  }
}

function locate(specifier: string): string | undefined {
  const { resolve: find } = createRequire(resolve('here.js'));
  try {
    return pathToFileURL(find(existsSync(specifier) ? resolve(specifier) : specifier)).href;
  } catch (error) {
    // A package that is only for `import`, which is then looked for from where we are installed.
    return errno(error) === 'ERR_PACKAGE_PATH_NOT_EXPORTED' ? specifier : undefined;
  }
}

function choose(module: Exports, name: string | undefined): unknown {
  const inner = module.default as Exports | undefined;
  // A CommonJS module's exports are its default.
  const isBag =
    typeof inner === 'object' &&
    inner !== null &&
    !['runtime', 'startTask', 'kill'].some((key) => key in inner);
  const exports = isBag ? inner : module;
  const names = Object.keys(exports).filter(
    (key) => typeof exports[key] === 'function' || typeof exports[key] === 'object',
  );
  const likely = names.includes('default')
    ? ['default']
    : names.length > 1
      ? names.filter((key) => /adapter/i.test(key))
      : names;
  const chosen = name ?? (likely.length === 1 ? likely[0] : undefined);
  if (chosen !== undefined && names.includes(chosen)) return exports[chosen];
  if (!name && ['runtime', 'startTask'].some((key) => key in exports)) return exports;
  throw new Error(
    `say which export is the adapter, with --export. It has: ${names.join(', ') || 'none'}.`,
  );
}
