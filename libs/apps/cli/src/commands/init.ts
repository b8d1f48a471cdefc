import {
  existsSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { hasCode, isHandle, messageOf, OPERATOR, parseHandle, WaggleError } from '@waggle/model';
import type { Command } from 'commander';
import { report } from '../output/print.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';
import { projectFiles } from './project-files.ts';

export function addInitCommand(program: Command): void {
  clientCommand(
    program,
    'init <dir>',
    'start an agent project that runs at once, and add its agent',
  )
    .option('--handle <handle>', "the agent's handle (default: from the folder's name)")
    .action(init);
}

async function init(dir: string, options: SessionOptions & { handle?: string }): Promise<void> {
  const folder = resolve(dir);
  const fromName = basename(folder)
    .toLowerCase()
    .replace(/[^a-z0-9_-]+/g, '-')
    .replace(/^[-_]+|-+$/g, '')
    .slice(0, 64);
  const handle =
    options.handle === undefined
      ? isHandle(fromName) && fromName !== OPERATOR
        ? fromName
        : 'my-agent'
      : parseHandle(options.handle);
  // argv[1] is bin/waggle, so the new project links to the same package that created it.
  const packageRoot = dirname(dirname(realpathSync(process.argv[1] ?? '')));
  const files = projectFiles(handle, packageRoot);
  const clash =
    existsSync(folder) && listing(folder).find((name) => name in files || name === 'node_modules');
  if (clash)
    throw new WaggleError(
      'already_exists',
      `${join(dir, clash)} exists, and nothing is overwritten. Choose another folder.`,
    );

  const added = await addAgent(handle, options);
  try {
    mkdirSync(join(folder, 'node_modules'), { recursive: true });
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
    symlinkSync(packageRoot, join(folder, 'node_modules', 'waggle-bus'), 'junction');
  } catch (error) {
    throw new WaggleError(
      'failed_precondition',
      `Cannot write to ${folder} (${messageOf(error)}).`,
    );
  }
  const steps = [
    ...(added ? [] : ['waggle up', `waggle agent add ${handle}`]),
    `cd ${/^[\w./-]+$/.test(dir) ? dir : JSON.stringify(dir)} && npm start`,
    `waggle chat ${handle}`,
  ];
  await report(options, { dir: folder, handle, added }, () => {
    const note = added ? '' : ' The bus is not running, so its agent is not added yet.';
    return `Made the agent ${handle} in ${folder}.${note} Next, each in a terminal of its own:\n${steps.map((step) => `  ${step}`).join('\n')}`;
  });
}

function listing(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch (error) {
    throw new WaggleError(
      'invalid_input',
      `Cannot use ${folder} as a folder (${messageOf(error)}).`,
    );
  }
}

/**
 * Adds the agent, or reuses one whose key is already in the home. Returns false if the bus is not
 * running.
 */
async function addAgent(handle: string, options: SessionOptions): Promise<boolean> {
  try {
    const { client, home } = await openSession(options);
    const added = await client.directory.addAgent({ handle }).catch((error: unknown) => {
      if (!hasCode(error, 'already_exists') || !home.readKey(handle)) throw error;
    });
    if (added) home.saveKey(handle, added.key);
    return true;
  } catch (error) {
    if (hasCode(error, 'unavailable')) return false;
    throw error;
  }
}
