/**
 * Adds Waggle's managed block to the hooks of a WORKFLOW.md, or removes it, with no I/O. It edits
 * the text in place, so that all else stays byte for byte, and it refuses a result in which any
 * other value has changed.
 */
import { isDeepStrictEqual } from 'node:util';
import { YamlDocument } from '@waggle/config';
import { WaggleError } from '@waggle/model';
import {
  isAlias,
  isMap,
  isNode,
  isScalar,
  type Node,
  type Pair,
  Scalar,
  stringify,
  type YAMLMap,
} from 'yaml';
import { HOOKS, type Hook } from './events.ts';

const [BEGIN, END] = ['# BEGIN WAGGLE MANAGED', '# END WAGGLE MANAGED'];
const MANAGED = new RegExp(
  String.raw`^[ \t]*${BEGIN}[ \t]*\r?\n[^]*?^[ \t]*${END}[ \t]*(?:\r?\n|$(?![^]))`,
  'gm',
);
const FRONT_MATTER = /^(\ufeff?---[ \t]*\r?\n)((?:.*\r?\n)*?)(---[ \t]*(?:\r?\n|$))/;

type Entry = Pair<Node, Node | null>;

/** `commandFor` gives a hook's one line, or nothing to remove it. */
export function editWorkflow(
  text: string,
  source: string,
  commandFor: (hook: Hook) => string | undefined,
): string {
  const eol = /\r?\n/.exec(text)?.[0] ?? '\n';
  const mark = text.startsWith('\ufeff') ? '\ufeff' : '';
  const found = FRONT_MATTER.exec(text);
  if (!found && /^\ufeff?---[ \t]*(\r|\n|$)/.test(text)) {
    throw new WaggleError(
      'invalid_input',
      `${source}, line 1: its front matter has no closing --- line, or its lines end in a bare CR.`,
    );
  }
  const [whole = mark, opening = `${mark}---${eol}`, before = '', closing = `---${eol}`] =
    found ?? [];
  const matter = new FrontMatter(before, source, eol);
  const expected = matter.values();
  if (matter.hasMerge()) throw cannotEdit(source);
  // A hook that is a YAML alias first gets its own copy of the script, so that editing the anchor
  // does not change it.
  for (const hook of HOOKS.filter((one) => isAlias(matter.entry(one)?.value)))
    matter.put(hook, matter.script(hook));
  for (const hook of HOOKS) {
    const command = commandFor(hook);
    const block = command ? `${BEGIN}\n${command}\n${END}\n` : '';
    const script = block + matter.script(hook).replace(MANAGED, '');
    if (script.trimEnd() !== matter.script(hook).trimEnd()) matter.set(hook, block, script);
    if (matter.script(hook).trimEnd() !== script.trimEnd()) throw cannotEdit(source);
  }
  if (!isDeepStrictEqual(matter.values(), expected)) throw cannotEdit(source);
  if (matter.text === before) return text;
  return (matter.text === '' ? mark : opening + matter.text + closing) + text.slice(whole.length);
}

/** The hooks that have our block. */
export function managedHooks(text: string, source: string): Hook[] {
  const matter = new FrontMatter(FRONT_MATTER.exec(text)?.[2] ?? '', source, '\n');
  return HOOKS.filter((hook) => matter.script(hook).includes(BEGIN));
}

function cannotEdit(source: string): WaggleError {
  return new WaggleError(
    'invalid_input',
    `${source}: its hooks share their text with another setting, or are laid out in a way that cannot be edited safely, so nothing was changed. Write each hook out in full, as "name: |" and its lines.`,
  );
}

class FrontMatter {
  private yaml!: YamlDocument;

  constructor(
    public text: string,
    private readonly source: string,
    private readonly eol: string,
  ) {
    this.splice(0, 0, '');
    const { contents } = this.yaml.document;
    const hooks = this.hooksEntry()?.value;
    if ((contents && !isMap(contents)) || (hooks && !isMap(hooks) && !isNothing(hooks))) {
      throw new WaggleError(
        'invalid_input',
        `${this.yaml.at(['hooks'])}: the front matter, and hooks in it, must hold \`key: value\` lines.`,
      );
    }
  }

  /** Everything but the four scripts. */
  values(): unknown {
    const { hooks, ...rest } = (this.yaml.toValue() ?? {}) as Record<string, object>;
    return [rest, Object.entries(hooks ?? {}).filter(([key]) => !HOOKS.includes(key as Hook))];
  }

  /**
   * Whether `hooks` has a YAML merge key. Keys that we added would hide the scripts that it brings
   * in.
   */
  hasMerge(): boolean {
    return entryOf(this.hooksEntry()?.value, '<<') !== undefined;
  }

  entry(hook: Hook): Entry | undefined {
    return entryOf(this.hooksEntry()?.value, hook);
  }

  script(hook: Hook): string {
    const given = this.entry(hook)?.value;
    const node = isAlias(given) ? given.resolve(this.yaml.document) : given;
    if (!node || isNothing(node)) return '';
    if (isScalar(node)) return typeof node.value === 'string' ? node.value : String(node.source);
    throw new WaggleError(
      'invalid_input',
      `${this.yaml.at(['hooks', hook])}: hooks.${hook} must be one shell script.`,
    );
  }

  set(hook: Hook, block: string, script: string): void {
    const entry = this.entry(hook);
    const { value } = entry ?? {};
    if (!entry) this.add(hook, script);
    else if (script.trim() === '') this.drop(entry);
    else if (
      !isScalar(value) ||
      value.type !== Scalar.BLOCK_LITERAL ||
      this.wasOneLine(value, script)
    )
      this.put(hook, script);
    else {
      // The user's own lines stay exactly as they are.
      const start = this.lineEnd(this.range(value)[0]);
      const body = this.text.slice(start, this.range(value)[1]);
      const firstLine = /^.*\S.*$/m.exec(String(value.value))?.[0] ?? '';
      const indent =
        / *(?=\t*\S)/.exec(body)?.[0].slice(/^ */.exec(firstLine)?.[0].length) ??
        `${this.indentOf(entry)}  `;
      this.splice(
        start,
        start + body.length,
        this.indented(block, indent) + body.replace(MANAGED, ''),
      );
    }
  }

  /** Replaces a hook's value, and keeps a comment that follows it on the line. */
  put(hook: Hook, script: string): void {
    const entry = this.entry(hook) as Entry;
    const [start, end] = entry.value ? this.range(entry.value) : this.range(entry.key).slice(1);
    const keyEnd = this.text.indexOf(':', this.range(entry.key)[1]) + 1;
    // An anchor stays with the key.
    const lead = `${this.text.slice(keyEnd, start).replace(/#.*/g, '').trimEnd()} `;
    if (this.isFlow()) {
      this.splice(keyEnd, end ?? keyEnd, lead + JSON.stringify(script));
      return;
    }
    const isBlock = isScalar(entry.value) && entry.value.type?.startsWith('BLOCK');
    const stop = isBlock
      ? this.lineEnd(this.text.slice(0, end).trimEnd().length)
      : this.lineEnd(end ?? keyEnd);
    const tail = isBlock
      ? this.text.slice(start, this.lineEnd(start ?? 0))
      : this.text.slice(keyEnd, start).trimEnd() + this.text.slice(end, stop);
    const comment = (tail.match(/[ \t]*#[^\r\n]*/g) ?? []).join('').replace(/^#/, ' #');
    this.splice(keyEnd, stop, lead + this.styled(script, comment, `${this.indentOf(entry)}  `));
  }

  private add(hook: Hook, script: string): void {
    const root = this.yaml.document.contents;
    if (!this.hooksEntry()) {
      if (isMap(root) && root.flow) this.addToFlow(root, '"hooks": {}');
      else
        this.splice(
          this.text.length,
          this.text.length,
          `${isMap(root) ? this.indentOf(root.items[0] as Entry) : ''}hooks:${this.eol}`,
        );
    }
    const entry = this.hooksEntry() as Entry;
    const hooks = entry.value;
    if (isMap(hooks) && hooks.flow) {
      this.addToFlow(hooks, `"${hook}": ${JSON.stringify(script)}`);
      return;
    }
    const last = isMap(hooks) ? (hooks.items.at(-1) as Entry) : undefined;
    const indent = last ? this.indentOf(last) : `${this.indentOf(entry)}  `;
    if (!last && hooks) this.splice(this.range(hooks)[0], this.range(hooks)[1], '');
    let at = last ? this.entryEnd(last) : this.lineEnd(this.range(entry.key)[1]);
    // A comment that is indented further would become part of our block.
    at +=
      new RegExp(`^(?:\\s*?^${indent} +#.*\\r?\\n)*`, 'm').exec(this.text.slice(at))?.[0].length ??
      0;
    this.splice(at, at, `${indent}${hook}: ${this.styled(script, '', `${indent}  `)}`);
  }

  private addToFlow(map: YAMLMap, pair: string): void {
    const at = this.range(map)[0] + 1;
    this.splice(at, at, pair + (map.items.length > 0 ? ', ' : ''));
  }

  /** Removes a hook, and the `hooks:` line too if no hook is left. */
  private drop(entry: Entry): void {
    const [start] = this.range(entry.key);
    if (this.isFlow()) {
      const end = this.range(entry.value ?? entry.key)[1];
      this.splice(start, end + (/^\s*, ?/.exec(this.text.slice(end))?.[0].length ?? 0), '');
      return;
    }
    const [comment] = /#[^\r\n]*/.exec(this.text.slice(start, this.lineEnd(start))) ?? [];
    this.splice(
      start - this.indentOf(entry).length,
      this.entryEnd(entry),
      comment ? this.indentOf(entry) + comment + this.eol : '',
    );
    const hooks = this.hooksEntry() as Entry;
    const from = this.range(hooks.key)[0] - this.indentOf(hooks).length;
    const line = this.text.slice(from, this.lineEnd(from));
    if (!isMap(hooks.value) && line.trim() === 'hooks:') this.splice(from, from + line.length, '');
  }

  private styled(script: string, comment: string, indent: string): string {
    if (!script.includes('\n'))
      return stringify(script, { lineWidth: 0 }).trimEnd() + comment + this.eol;
    return `${script.endsWith('\n') ? '|' : '|-'}${comment}${this.eol}${this.indented(script.replace(/\n*$/, '\n'), indent)}`;
  }

  /** Whether we turned a one-line script into a block, so that it can become one line again. */
  private wasOneLine(value: Scalar, script: string): boolean {
    return this.text.startsWith('|-', this.range(value)[0]) && !script.includes('\n');
  }

  private indented(lines: string, indent: string): string {
    return lines.replace(/^(?=.)/gm, indent).replaceAll('\n', this.eol);
  }

  private indentOf({ key }: Entry): string {
    const [start] = this.range(key);
    return ' '.repeat(start - this.text.lastIndexOf('\n', start - 1) - 1);
  }

  private entryEnd({ key, value }: Entry): number {
    return this.lineEnd(this.text.slice(0, this.range(value ?? key)[1]).trimEnd().length);
  }

  private lineEnd(offset: number): number {
    return this.text.indexOf('\n', offset) + 1 || this.text.length;
  }

  private isFlow(): boolean {
    const hooks = this.hooksEntry()?.value;
    return isMap(hooks) && !!hooks.flow;
  }

  private hooksEntry(): Entry | undefined {
    return entryOf(this.yaml.document.contents, 'hooks');
  }

  /**
   * Offsets in `text`. The document has one more line first, the `---`, so that errors count it.
   */
  private range(node: Node): [number, number] {
    const [start = 1, end = 1] = node.range ?? [];
    return [start - 1, end - 1];
  }

  private splice(start: number, end: number, insert: string): void {
    this.text = this.text.slice(0, start) + insert + this.text.slice(end);
    this.yaml = new YamlDocument(`\n${this.text}`, this.source, 'core');
  }
}

function entryOf(map: unknown, name: string): Entry | undefined {
  return isMap(map)
    ? (map.items.find(({ key }) => isScalar(key) && key.value === name) as Entry | undefined)
    : undefined;
}

function isNothing(node: unknown): boolean {
  return isNode(node) && isScalar(node) && node.value === null;
}
