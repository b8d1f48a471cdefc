import { quote, WaggleError } from '@waggle/model';
import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import { z } from 'zod';

const MOST_PROBLEMS = 10;

type Path = readonly PropertyKey[];

/** A YAML or JSON text that can say on which line each of its values is. */
export class YamlDocument {
  readonly document: Document;
  private readonly lineCounter = new LineCounter();

  /** The failsafe schema reads every value as text, so 007 and +1555 stay as they were typed. */
  constructor(
    text: string,
    readonly source: string,
    schema: 'failsafe' | 'core',
  ) {
    // Pretty errors quote the line, which may hold a password.
    this.document = parseDocument(text, {
      lineCounter: this.lineCounter,
      prettyErrors: false,
      logLevel: 'error',
      schema,
    });
    const [error] = this.document.errors;
    if (error)
      throw new WaggleError(
        'invalid_input',
        `${this.atOffset(error.pos[0])}: not valid YAML. ${error.code === 'MULTIPLE_DOCS' ? 'A second document starts here, and there may be only one' : error.message}.`,
      );
  }

  atOffset(offset = 0): string {
    return `${this.source}, line ${this.lineCounter.linePos(offset).line}`;
  }

  /** The place of a value, or of the nearest thing around it that is there. */
  at(path: Path): string {
    let node: unknown = this.document.contents;
    let offset = 0;
    for (const step of path) {
      const pair = isMap(node)
        ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step)
        : undefined;
      node = isSeq(node) ? node.items[Number(step)] : pair?.value;
      const mark = pair?.key ?? node;
      if (!isNode(mark)) break;
      offset = mark.range?.[0] ?? offset;
    }
    return this.atOffset(offset);
  }

  toValue(node: unknown = this.document.contents): unknown {
    try {
      return isNode(node) ? node.toJS(this.document) : undefined;
    } catch (error) {
      throw new WaggleError(
        'invalid_input',
        `${this.source}: not valid YAML. ${(error as Error).message}.`,
      );
    }
  }
}

/** Turns the issues of a schema made from `settings.ts` into one error, a line for each. */
export function settingsError(
  issues: z.core.$ZodIssue[],
  tree: unknown,
  at: (path: Path) => string,
  isSecret: (path: Path) => boolean = () => false,
): WaggleError {
  // A misspelt key also shows as a missing one, and is the better thing to hear of first.
  const isTypo = ({ code }: z.core.$ZodIssue): number => Number(code === 'unrecognized_keys');
  const lines = issues
    .toSorted((a, b) => isTypo(b) - isTypo(a))
    .slice(0, MOST_PROBLEMS)
    .map((issue) => {
      const { path, message } = issue;
      if (issue.code === 'unrecognized_keys')
        return `${at([...path, ...issue.keys.slice(0, 1)])}: ${message}`;
      const value = path.reduce(
        (node, step) => (node as Record<PropertyKey, unknown>)?.[step],
        tree,
      );
      const showable = typeof value === 'string' && !isSecret(path) && !value.includes('-----');
      const name = z.core.toDotPath([...path]) || 'the file';
      return `${at(path)}: ${name} must be ${message}${showable ? `, not ${quote(value)}` : ''}.`;
    });
  return new WaggleError('invalid_input', lines.join('\n'));
}
