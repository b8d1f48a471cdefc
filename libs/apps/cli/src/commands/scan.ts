import { Home } from '@waggle/home';
import { checkLimit, LIMITS, WaggleError } from '@waggle/model';
import type { Command } from 'commander';
import { readLines } from '../input/read-lines.ts';
import { toJson } from '../output/json.ts';
import { print } from '../output/print.ts';

export function addScanCommand(program: Command): void {
  program
    .command('scan <file>')
    .description(
      'try the scanner and redaction, with no server, on JSON lines of {"text"}; - is standard input',
    )
    .option('--json', 'print JSON, as it always does')
    .action(scan);
}

async function scan(path: string): Promise<void> {
  const [{ loadConfig }, { channelDefinitions }, { Scanner }, { redact }] = await Promise.all([
    import('@waggle/config'),
    import('../channel-definitions.ts'),
    import('@waggle/scanner'),
    import('@waggle/pii'),
  ]);
  const { env } = process;
  const config = loadConfig({ file: Home.from(env).configFile(env), env, channelDefinitions });
  const scanner = new Scanner(config.scan);
  let number = 0;
  // A line may be the largest body with every character escaped.
  for await (const line of readLines(path, 8 * LIMITS.bodyBytes)) {
    number++;
    if (line.trim() === '') continue;
    const text = textIn(line, number);
    await print(toJson({ ...scanner.scan(text), ...redact(text) }));
  }
}

function textIn(line: string, number: number): string {
  let text: unknown;
  try {
    text = JSON.parse(line)?.text;
  } catch {
    // The parser's error is dropped, because it would quote the line.
  }
  if (typeof text !== 'string') {
    throw new WaggleError(
      'invalid_input',
      `Line ${number} is not a JSON object with a text. Write each line like {"text":"hello"}.`,
    );
  }
  checkLimit(
    `The text on line ${number}`,
    Buffer.byteLength(text),
    LIMITS.bodyBytes,
    'bytes',
    'No message can be so long.',
  );
  return text;
}
