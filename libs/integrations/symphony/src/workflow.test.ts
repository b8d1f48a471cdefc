import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { HOOKS } from './events.ts';
import { editWorkflow } from './workflow.ts';

const install = (text: string, me = 'a') =>
  editWorkflow(text, 'WORKFLOW.md', (hook) => `emit ${hook} '${me} #x' || true`);
const remove = (text: string) => editWorkflow(text, 'WORKFLOW.md', () => undefined);
const matter = (text: string) =>
  parse(/^\ufeff?---\r?\n([\s\S]*?)^---/m.exec(text)?.[1] ?? '') ?? {};

const ROUND_TRIPS = {
  'no front matter': 'Do the work.\n\n---\n',
  'no hooks': '---\n# Why\ntracker:\n  kind: linear # here\n---\nPrompt',
  'a sample':
    '---\nhooks:\n    # First\n    timeout_ms: 5000\n    after_create: | # set up\n        git clone x .\n\n        cd elixir # then\n    # Last\nagent: {max: 3}\n---\n{{ issue.title }}\n',
  'one line': '---\nhooks:\n  before_run: make  # build\n  timeout_ms: 1\n---\n',
  'a line that needs quotes': '---\nhooks:\n  before_run: "echo a: b"\n---\n',
  'kept line ends': '---\nhooks:\n  after_run: |+\n    a\n\nx: 1\n---\n',
  'an indentation mark': '---\nhooks:\n  after_run: |2\n      a\n    b\n---\n',
  'a deep comment': '---\nhooks:\n  timeout_ms: 5\n      # deep\nx: 1\n---\n',
  'a tab first': '---\nhooks:\n  after_run: |\n    \tmake\n---\n',
  'a byte-order mark': '\ufeff---\nx: 1\n---\nhi',
};
const RESTYLED = {
  'empty front matter': '---\n---\nhi',
  'bare hooks': '---\nhooks: # none yet\nx: 1\n---\n',
  'null hooks': '---\nhooks: null\n---\n',
  'a bare hook': '---\nhooks:\n  before_run:\n  after_run: ~ # later\n---\n',
  'a folded script':
    '---\nhooks:\n  before_run: >-\n    make\n    all\n\n    true\n  timeout_ms: 1\n---\n',
  'single quotes and true': "---\nhooks:\n  before_run: 'it''s'\n  after_run: true\n---\n",
  'two comments': '---\nhooks:\n  before_run:\n    # one\n    # two\n    make\n---\n',
  'flow hooks': '---\nhooks: {before_run: make, timeout_ms: 9}\n---\n',
  'empty flow hooks': '---\nhooks: {}\n---\n',
  JSON: '---\n{"x": 1}\n---\n',
  'an alias': '---\nhooks:\n  after_create: &s |\n    make\n  before_run: *s\n---\n',
};

describe.each(['\n', '\r\n'])('with lines that end in %j', (eol) => {
  test.each(Object.entries({ ...ROUND_TRIPS, ...RESTYLED }))('%s', (name, sample) => {
    const before = sample.replaceAll('\n', eol);
    const after = install(before);
    const { hooks: was, ...rest } = matter(before);
    const own = (hook: string) => String(was?.[hook] ?? '').trimEnd();
    expect(matter(after)).toMatchObject({
      ...rest,
      hooks: was?.timeout_ms ? { timeout_ms: was.timeout_ms } : {},
    });
    for (const hook of HOOKS) {
      expect(matter(after).hooks[hook].trimEnd()).toBe(
        `# BEGIN WAGGLE MANAGED\nemit ${hook} 'a #x' || true\n# END WAGGLE MANAGED\n${own(hook)}`.trimEnd(),
      );
      expect(String(matter(remove(after)).hooks?.[hook] ?? '').trimEnd()).toBe(own(hook));
    }
    for (const comment of before.match(/# \w+/g) ?? []) expect(after).toContain(comment);
    expect(after.replaceAll(eol, '')).not.toMatch(/[\r\n]/);
    expect(install(after)).toBe(after);
    expect(install(install(after, 'b'))).toBe(after);
    if (name in ROUND_TRIPS) expect(remove(after)).toBe(before);
  });
});

test.each([
  ['---\nhooks:\n  a: [\n---\n', /WORKFLOW.md, line \d: not valid YAML/],
  ['---\nhooks: x\n', /no closing/],
  ['---\nb: &b {after_run: x}\nhooks: {<<: *b}\n---\n', /share their text/],
  ['---\nx: 1\nhooks: [a]\n---\n', /line 3: .* must hold `key: value` lines/],
  ['---\nhooks:\n  after_run: [a]\n---\n', /line 3: hooks.after_run must be one shell script/],
  ['---\nhooks:\n  after_run: &s make\nother: *s\n---\n', /share their text/],
])('%j is refused by name', (text, problem) => {
  expect(() => install(text)).toThrow(problem);
});
