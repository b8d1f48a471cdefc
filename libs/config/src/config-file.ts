import { readFileSync } from 'node:fs';
import { decodeTextFile, errno, messageOf, WaggleError } from '@waggle/model';
import { isAlias, isMap, isNode, isScalar, LineCounter, parseDocument } from 'yaml';

/** One value, and where it came from. */
export interface Given {
  readonly value: unknown;
  readonly source: string;
}

/** Reads a YAML file's values by dotted key. A missing file has none. */
export function readConfigFile(
  path: string,
  isSection: (key: string) => boolean,
): Map<string, Given> {
  const given = new Map<string, Given>();
  const lineCounter = new LineCounter();
  const at = (offset = 0): string => `${path}, line ${lineCounter.linePos(offset).line}`;
  // Pretty errors quote the line, which may hold a password. The failsafe schema keeps 007 as text.
  const options = { lineCounter, prettyErrors: false, schema: 'failsafe' } as const;
  const document = parseDocument(readText(path), options);
  const [error] = document.errors;
  if (error) {
    throw new WaggleError(
      'invalid_input',
      `${at(error.pos[0])}: not valid YAML. ${error.message}.`,
    );
  }

  const isBlank = (node: unknown): boolean =>
    node === null ||
    (isScalar(node) && node.type === 'PLAIN' && ['', '~', 'null'].includes(String(node.value)));
  const visit = (node: unknown, prefix: string, source: string): void => {
    if (isBlank(node)) return;
    if (!isMap(node)) {
      const what = prefix ? prefix.slice(0, -1) : 'the file';
      throw new WaggleError('invalid_input', `${source}: ${what} must hold \`key: value\` lines.`);
    }
    for (const pair of node.items) {
      const key = prefix + String(pair.key);
      const line = at(isScalar(pair.key) ? pair.key.range?.[0] : undefined);
      if (isSection(key)) visit(pair.value, `${key}.`, line);
      else if (!isBlank(pair.value)) {
        const node = isAlias(pair.value) ? pair.value.resolve(document) : pair.value;
        given.set(key, { value: isNode(node) ? node.toJS(document) : {}, source: line });
      }
    }
  };
  visit(document.contents, '', path);
  return given;
}

function readText(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    if (errno(error) === 'ENOENT') return '';
    throw new WaggleError('invalid_input', `Cannot read ${path} (${messageOf(error)}).`);
  }
  return decodeTextFile(bytes, path);
}
