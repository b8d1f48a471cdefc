/** Bundles the private workspaces into dist/, which is all the code that the package ships. */

import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { type BuildOptions, build } from 'esbuild';
import { build as buildPage } from 'vite';
import manifest from '../package.json' with { type: 'json' };
import { bundleCli } from './bundle-cli.ts';

const TYPES = 'dist/types';

const BUNDLE: BuildOptions = {
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  // Each dynamic import becomes a file of its own, loaded only by the commands that need it.
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  sourcemap: true,
  logLevel: 'warning',
};

/** The declarations of a workspace's entry file. Only these two groups are public. */
function entryOf(workspace: string): string {
  const group = existsSync(join(TYPES, 'core', workspace)) ? 'core' : 'clients';
  return join(TYPES, group, workspace, 'src/index.js');
}

/** The workspaces are not published, so their declarations refer to one another by path. */
function emitTypes(): void {
  execFileSync('tsc', ['--project', 'tsconfig.types.json'], { stdio: 'inherit' });
  for (const name of readdirSync(TYPES, { recursive: true, encoding: 'utf8' })) {
    if (!name.endsWith('.d.ts')) continue;
    const file = join(TYPES, name);
    const text = readFileSync(file, 'utf8')
      .replace(
        /(['"])@waggle\/([\w-]+)\1/g,
        (_, __, lib) => `'./${relative(dirname(file), entryOf(lib))}'`,
      )
      .replace(/(['"]\.\.?\/[^'"]+)\.ts(['"])/g, '$1.js$2');
    writeFileSync(file, text);
  }
}

rmSync('dist', { recursive: true, force: true });
emitTypes();
await bundleCli(BUNDLE);
await build({
  ...BUNDLE,
  entryPoints: {
    index: 'libs/clients/sdk/src/index.ts',
    adapter: 'libs/clients/adapter/src/index.ts',
    bitmask: 'libs/clients/bitmask/src/index.ts',
    saga: 'libs/clients/saga/src/index.ts',
    testing: 'libs/clients/testing/src/index.ts',
  },
  // A library shares its dependencies with the program that imports it.
  external: Object.keys(manifest.dependencies),
});
await buildPage({
  root: 'libs/apps/console',
  configFile: false,
  logLevel: 'warn',
  // Nothing is inlined, because the page's policy allows only its own files.
  build: {
    outDir: '../../../dist/console',
    emptyOutDir: true,
    assetsInlineLimit: 0,
    modulePreload: false,
  },
});
