import {
  chmodSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { resolve } from 'node:path';
import { Home } from '@waggle/home';
import {
  decodeText,
  detectEncoding,
  errno,
  messageOf,
  parseHandle,
  quote,
  WaggleError,
} from '@waggle/model';
import type { Hook } from '@waggle/symphony';
import { editWorkflow, managedHooks } from '@waggle/symphony/workflow';
import { report } from '../output/print.ts';
import { safeLine, warn } from '../output/terminal.ts';
import { keysFor, type SessionOptions } from '../session.ts';

const LARGEST_FILE = 16 * 1024 * 1024;

interface Options extends SessionOptions {
  workflow: string;
  check?: boolean;
}

export async function init(options: Options): Promise<void> {
  if (!options.me)
    throw new WaggleError('invalid_input', 'Name the agent that gets the events, with --me.');
  const me = parseHandle(options.me);
  const { env } = process;
  const home = Home.from(env);
  const { path, changed, had } = edit(options, (hook) => commandFor(hook, me, home));
  if (!env.WAGGLE_KEY && !home.readKey(me) && !keysFor(home, env.WAGGLE_URL ?? '').readKey(me)) {
    warn(
      `There is no key for ${me} here yet. Events are spooled until you run \`waggle agent add ${me}\`.`,
    );
  }
  const wrote = changed && !options.check;
  const json = {
    workflow_path: path,
    created: wrote && had === 0,
    updated: wrote && had > 0,
    already_ok: !changed,
    check_only: !!options.check,
    hooks_found: had > 0,
  };
  await report(
    options,
    json,
    () =>
      `${safeLine(path)} ${!changed ? 'already has the hooks' : wrote ? `now sends its events to ${me}` : 'needs its hooks added or updated'}.`,
  );
}

export async function remove(options: Options): Promise<void> {
  const { path, changed } = edit(options, () => undefined);
  const json = {
    workflow_path: path,
    removed: changed && !options.check,
    check_only: !!options.check,
    hooks_found: changed,
  };
  await report(
    options,
    json,
    () =>
      `${safeLine(path)} ${!changed ? 'has none of' : options.check ? 'has' : 'no longer has'} our hooks.`,
  );
}

/**
 * Builds the shell command for a hook. Its paths are absolute, because a login shell resets PATH.
 * It goes first in the hook, so it runs before any `cd`, and its `|| true` hides no failure of the
 * user's commands. It never contains a key.
 */
function commandFor(hook: Hook, me: string, home: Home): string {
  const { WAGGLE_URL, WAGGLE_CA, WAGGLE_KEY } = process.env;
  const keyFile = WAGGLE_KEY?.startsWith('file:')
    ? `file:${resolve(WAGGLE_KEY.slice('file:'.length))}`
    : undefined;
  const variables = Object.entries({
    WAGGLE_HOME: home.root,
    WAGGLE_URL,
    WAGGLE_CA: WAGGLE_CA && resolve(WAGGLE_CA),
    WAGGLE_KEY: keyFile,
  });
  return [
    ...variables.flatMap(([name, value]) => (value ? `${name}=${shellWord(value)}` : [])),
    ...[process.execPath, realpathSync(process.argv[1] ?? '')].map(shellWord),
    `integration symphony emit --event ${hook} --me ${me} </dev/null >/dev/null || true`,
  ].join(' ');
}

function shellWord(text: string): string {
  if (/[\p{Cc}\u2028\u2029]/u.test(text))
    throw new WaggleError(
      'invalid_input',
      `${quote(text)} has a line break or a control character, so it cannot go in a hook.`,
    );
  return /^[\w./:@%+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function edit(
  { workflow, check }: Options,
  command: (hook: Hook) => string | undefined,
): { path: string; changed: boolean; had: number } {
  const path = resolve(workflow);
  let draft = '';
  try {
    const real = realpathSync(path);
    const { mode, size } = statSync(real);
    if (size > LARGEST_FILE) throw new Error('it is over 16 MiB');
    const bytes = readFileSync(real);
    if (detectEncoding(bytes) !== 'utf-8')
      throw new Error('it is not UTF-8, which Symphony needs. Save it as UTF-8');
    decodeText(bytes, workflow);
    const before = bytes.toString();
    const after = editWorkflow(before, workflow, command);
    if (after !== before && !check) {
      // Symphony reloads the file while it runs, and must never see half of it.
      draft = `${real}.${process.pid}.tmp`;
      writeFileSync(draft, after, { flush: true, mode });
      chmodSync(draft, mode);
      renameSync(draft, real);
    }
    return { path, changed: after !== before, had: managedHooks(before, workflow).length };
  } catch (error) {
    if (draft) rmSync(draft, { force: true });
    if (error instanceof WaggleError) throw error;
    const cause =
      errno(error) === 'ENOENT'
        ? 'there is no such file. Name it with --workflow'
        : messageOf(error);
    throw new WaggleError('failed_precondition', `Cannot edit ${path}: ${cause}.`);
  }
}
