/** Runs the benchmarks from a bundle, as the package ships. tsx wraps every closure, which would slow our side's client alone. */
import { build, type Plugin } from 'esbuild';
import manifest from '../package.json' with { type: 'json' };

/**
 * Leaves `waggle-bus` out of the bundle, so that the built package is what runs. Its exports map is
 * applied here, because Node does not resolve a package's own name from inside `node_modules`.
 */
const builtPackage: Plugin = {
  name: 'built-package',
  setup: (bundler) =>
    bundler.onResolve({ filter: /^waggle-bus(\/|$)/ }, ({ path }) => ({
      path: import.meta.resolve(path),
      external: true,
    })),
};

// Two folders down, as the harness is.
const outdir = `${import.meta.dirname}/../node_modules/.cache`;
await build({
  entryPoints: {
    bench: 'test/bench/run.ts',
    'bench-agent': 'test/bench/sdk-memory-agent.ts',
    'bench-parked-agent': 'test/bench/parked-agent.ts',
  },
  outdir,
  outExtension: { '.js': '.mjs' },
  bundle: true,
  format: 'esm',
  platform: 'node',
  plugins: [builtPackage],
  external: Object.keys({ ...manifest.dependencies, ...manifest.devDependencies }),
});
await import(`${outdir}/bench.mjs`);
