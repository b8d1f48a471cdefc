/** The rules of the tree, which `npm run check` enforces. docs/architecture.md has its map. */

/** Each group in libs/ imports only from itself and from those after it. */
const GROUPS = ['apps', 'integrations', 'channels', 'clients', 'policy', 'server', 'core'];
const LAUNCHER = '^libs/apps/cli/src/launch/';

const groupRules = GROUPS.slice(1).map((group, i) => ({
  name: `${group}-imports-downward`,
  comment: `libs/${group} may not import from a group above it.`,
  from: { path: `^libs/${group}/` },
  to: { path: `^libs/(${GROUPS.slice(0, i + 1).join('|')})/` },
}));

const rules = [
  {
    name: 'no-cycles',
    comment: 'Move what both files need into a third. Imports of types count too.',
    from: {},
    to: { circular: true },
  },
  ...groupRules,
  {
    name: 'clients-import-only-core',
    comment: "libs/clients runs in a user's process, so it carries no server code.",
    from: { path: '^libs/clients/' },
    to: { path: '^libs/(policy|server)/' },
  },
  {
    name: 'libs-are-in-a-group',
    comment: `A library belongs in one of ${GROUPS.join(', ')}.`,
    from: {},
    to: { path: '^libs/', pathNot: `^libs/(${GROUPS.join('|')})/` },
  },
  {
    name: 'only-the-launcher-imports-services',
    comment: 'Move what is shared to libs/.',
    from: { path: '^libs/', pathNot: LAUNCHER },
    to: { path: '^services/' },
  },
  {
    name: 'services-stand-alone',
    comment: 'Services talk over NATS, and import neither one another nor an app.',
    from: { path: '^services/([^/]+)/' },
    to: { path: '^(services|libs/apps)/', pathNot: '^services/$1/' },
  },
  {
    name: 'imports-resolve',
    comment: 'An import that cannot be followed would escape the other rules.',
    from: {},
    to: { couldNotResolve: true, path: '^(@waggle/|\\.)' },
  },
];

module.exports = {
  forbidden: rules.map((rule) => ({ severity: 'error', ...rule })),
  options: {
    // TypeScript 7 has no parser that other tools can call.
    parser: 'swc',
    doNotFollow: { path: 'node_modules' },
    // This parser reads no JSX, so biome.json has the same rules for the console's pages.
    exclude: { path: '\\.test\\.ts$|\\.tsx$' },
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['import', 'node', 'default'],
      extensions: ['.ts', '.tsx', '.js'],
    },
  },
};
