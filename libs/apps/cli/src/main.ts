import { run } from './index.ts';

const code = await run(process.argv.slice(2));
// Standard output is written before a command returns. This waits for standard error.
process.stderr.write('', () => process.exit(code));
