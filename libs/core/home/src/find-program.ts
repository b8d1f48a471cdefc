import { accessSync, constants, statSync } from 'node:fs';
import { basename, delimiter, join } from 'node:path';

/** The executable that a command name or path stands for. */
export function findProgram(
  name: string,
  env: NodeJS.ProcessEnv = process.env,
): string | undefined {
  const folders = (env.PATH ?? '').split(delimiter).filter(Boolean);
  const paths = name === basename(name) ? folders.map((folder) => join(folder, name)) : [name];
  const endings = process.platform === 'win32' ? ['', '.exe'] : [''];
  return paths.flatMap((path) => endings.map((ending) => path + ending)).find(isExecutable);
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
