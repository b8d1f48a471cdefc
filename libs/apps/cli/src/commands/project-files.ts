/** The files of a new agent project, by name. */
export function projectFiles(handle: string, packageRoot: string): Record<string, string> {
  const manifest = {
    name: handle,
    private: true,
    type: 'module',
    scripts: { start: 'node agent.js' },
    dependencies: { 'waggle-bus': `file:${packageRoot}` },
  };
  return {
    'package.json': `${JSON.stringify(manifest, null, 2)}\n`,
    '.gitignore': 'node_modules/\n',
    'agent.js': `// @ts-check
import { WaggleAgent } from 'waggle-bus';

// This finds the bus and the key on this machine. Elsewhere, set WAGGLE_URL and WAGGLE_KEY.
const agent = new WaggleAgent({ handle: '${handle}' });

agent.on('message', async ({ messages, history, turn, replyFinal }) => {
  await turn.setThinking('Reading…');

  // Call your model here. If this throws or the process dies, the turn is tried again.
  const heard = messages.map((message) => message.text).join('\\n');

  await replyFinal(\`You said: \${heard} (after \${history.length} earlier messages)\`);
});

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => agent.stop());

await agent.start();
console.log('${handle} is listening. Talk to it with: waggle chat ${handle}');
`,
    'README.md': `# ${handle}

A Waggle agent. Run it with \`npm start\`, and talk to it with \`waggle chat ${handle}\`. Its handler is in
\`agent.js\`. Start it twice, and the two share the work.
`,
  };
}
