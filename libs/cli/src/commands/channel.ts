import { createReadStream } from 'node:fs';
import { errno, formatSize, messageOf, quote, WaggleError } from '@waggle/model';
import type { Command } from 'commander';
import { report } from '../output/print.ts';
import { safeLine, safeText, table } from '../output/terminal.ts';

export function addChannelCommands(program: Command): void {
  program
    .command('channel')
    .description('try what channels make of their input')
    .command('preview <file>')
    .description('show, with no server, what an agent would get of a mail; - is standard input')
    .option('--json', 'print JSON')
    .action(preview);
}

async function preview(path: string, options: { json?: boolean }): Promise<void> {
  const { MAX_MAIL_BYTES, readMail } = await import('@waggle/mail');
  const { attachments: files, ...mail } = await readMail(await readPast(path, MAX_MAIL_BYTES));
  const attachments = files.map(({ data, ...file }) => ({ ...file, sizeBytes: data.length }));
  await report(options, { ...mail, attachments }, () => {
    const rows = [
      ['from', mail.from],
      ['subject', mail.subject],
      ['automated', mail.automated ? 'yes, so it is never answered' : 'no'],
      ...attachments.map(({ fileName, sizeBytes }) => [
        'file',
        `${fileName} (${formatSize(sizeBytes)})`,
      ]),
    ];
    return `${table(rows.map((row) => row.map(safeLine)))}\n\n${safeText(mail.text)}`;
  });
}

/** All of it, or enough to show that it is over the limit. */
async function readPast(path: string, limitBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > limitBytes) break;
    }
  } catch (error) {
    const cause = errno(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new WaggleError('invalid_input', `Cannot read ${quote(path)}: ${cause}.`);
  }
  return Buffer.concat(chunks);
}
