/**
 * Bundles the `waggle` command together with its dependencies. Node takes longer to find and load
 * their hundreds of files than most commands take to run, and agents run the command on every hook.
 */

import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { type BuildOptions, build, type Metafile, type Plugin } from 'esbuild';
import manifest from '../package.json' with { type: 'json' };

/**
 * Opens every chunk. Bundled CommonJS packages load Node's own modules with `require`, which an ES
 * module lacks.
 */
const BANNER = `import { createRequire as __createRequire } from 'node:module';
const require = __createRequire(import.meta.url);
const __installedPath = (name, path) => require('node:path').join(require.resolve(name + '/package.json'), '..', path);`;

/** These packages read `.proto` files by `__dirname`, so it must name their installed folder. */
const READS_PROTO_FILES =
  /node_modules[\\/](@grpc[\\/]grpc-js|@grpc[\\/]reflection|grpc-health-check)[\\/](.*)\.js$/;

const installedDirname: Plugin = {
  name: 'installed-dirname',
  setup(bundler) {
    bundler.onLoad({ filter: READS_PROTO_FILES }, ({ path }) => {
      const [, name, file = ''] = READS_PROTO_FILES.exec(path.replaceAll('\\', '/')) ?? [];
      const folder = `__installedPath('${name}', '${posix.dirname(file)}')`;
      return { contents: readFileSync(path, 'utf8').replaceAll('__dirname', folder) };
    });
  },
};

/**
 * Leaves out a package that is itself the target of `import()`. As a chunk of its own, a CommonJS
 * package would lose its named exports.
 */
const externalWhenLazy: Plugin = {
  name: 'external-when-lazy',
  setup(bundler) {
    const names = Object.keys(manifest.dependencies);
    bundler.onResolve({ filter: /^[^.]/ }, ({ kind, path }) =>
      kind === 'dynamic-import' && names.some((name) => `${path}/`.startsWith(`${name}/`))
        ? { external: true }
        : undefined,
    );
  },
};

export async function bundleCli(options: BuildOptions): Promise<void> {
  const { metafile } = await build({
    ...options,
    entryPoints: { cli: 'libs/apps/cli/src/main.ts' },
    banner: { js: BANNER },
    plugins: [installedDirname, externalWhenLazy],
    // Less text to parse at each start. Names are kept, so that stack traces stay readable.
    minifyWhitespace: true,
    lineLimit: 200,
    sourcesContent: false,
    metafile: true,
  });
  writeFileSync('dist/THIRD-PARTY-LICENSES.txt', licensesOf(metafile));
}

/** The licence and notice files of every package that has code in the bundle. */
function licensesOf({ outputs }: Metafile): string {
  const files = Object.values(outputs).flatMap(({ inputs }) => Object.keys(inputs));
  const folders = files.flatMap((file) => /.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []);
  const sections = [...new Set(folders)].sort().map((folder) => {
    const read = (file: string): string => readFileSync(join(folder, file), 'utf8').trim();
    const { name, version, license } = JSON.parse(read('package.json'));
    const texts = readdirSync(folder).filter((file) => /^(licen[cs]e|notice|copying)/i.test(file));
    const own = files.filter((file) => file.startsWith(`${folder}/`));
    const notices = texts.length > 0 ? texts.map(read) : copyrightHeaders(own);
    return [`${name} ${version} (${license})`, ...notices].join('\n\n');
  });
  const intro = 'The waggle command includes code from these packages.';
  return `${[intro, ...sections].join(`\n\n${'-'.repeat(80)}\n\n`)}\n`;
}

/** For a package that has no licence file, and states its terms at the top of its source files. */
function copyrightHeaders(files: string[]): Set<string> {
  const header = /^\/\/ Copyright.*(?:\n\/\/.*)*/m;
  return new Set(files.flatMap((file) => header.exec(readFileSync(file, 'utf8')) ?? []));
}
