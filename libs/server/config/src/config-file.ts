import { readFileSync } from 'node:fs';
import { decodeTextFile, errno, messageOf, WaggleError } from '@waggle/model';
import { isAlias, isMap, isScalar } from 'yaml';
import { YamlDocument } from './yaml-document.ts';

/** One value, and where it came from. */
export interface Given {
  readonly value: unknown;
  readonly source: string;
  /** Where a part of the value came from, given its whole path. */
  at?(path: readonly PropertyKey[]): string;
}

/** Reads a YAML file's values by dotted key. A missing file has none. */
export function readConfigFile(
  path: string,
  isSection: (key: string) => boolean,
): Map<string, Given> {
  const given = new Map<string, Given>();
  const yaml = new YamlDocument(readText(path), path, 'failsafe');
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
      const line = yaml.atOffset(isScalar(pair.key) ? pair.key.range?.[0] : undefined);
      const node = isAlias(pair.value) ? pair.value.resolve(yaml.document) : pair.value;
      if (isSection(key)) visit(node, `${key}.`, line);
      else if (!isBlank(node)) {
        given.set(key, {
          value: yaml.toValue(node ?? null) ?? {},
          source: line,
          at: (inner) => yaml.at(inner),
        });
      }
    }
  };
  visit(yaml.document.contents, '', path);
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
