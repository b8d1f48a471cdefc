import { createReadStream } from 'node:fs';
import { apiChannel } from '@waggle/api';
import { errno, formatSize, messageOf, quote, WaggleError } from '@waggle/model';
import type { Command } from 'commander';
import { report } from '../output/print.ts';
import { paint, safeLine, safeText, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

export function addChannelCommands(program: Command): void {
  const channel = program
    .command('channel')
    .description('see how channels are doing, and try one on its input');
  clientCommand(channel, 'list', "show each channel's health").action(list);
  channel
    .command('preview <file>')
    .description('show, with no server, what an agent would get of a mail; - is standard input')
    .option('--json', 'print JSON')
    .action(preview);
}

async function list(options: SessionOptions): Promise<void> {
  const { client } = await openSession(options);
  const { channels } = await client.channels.listChannels();
  const json = channels.map(apiChannel);
  await report(options, json, () => {
    const state = ({ state }: { state: string }): string =>
      paint(state === 'ok' ? 'green' : 'red', state);
    const rows = json.map((one) => [
      one.name,
      one.type,
      one.agents?.join(', ') || 'any',
      one.trust ?? '',
      one.strangers ?? '',
      state(one.inbound),
      state(one.outbound),
      String(one.backlog),
      String(one.deadLetters),
    ]);
    const problems = json.flatMap(({ name, inbound, outbound }) =>
      [...new Set([inbound.problem, outbound.problem])].flatMap((problem) =>
        problem ? `\n${name}: ${safeLine(problem)}` : [],
      ),
    );
    return (
      table(rows, ['NAME', 'TYPE', 'AGENT', 'TRUST', 'STRANGERS', 'IN', 'OUT', 'WAITING', 'DEAD']) +
      (problems.length > 0 ? `\n${problems.join('')}` : '')
    );
  });
}

async function preview(path: string, options: { json?: boolean }): Promise<void> {
  const { MAX_MAIL_BYTES, readMail } = await import('@waggle/channels/email/read-mail');
  const {
    attachments: files,
    from,
    subject,
    text,
    automated,
  } = await readMail(await readPast(path, MAX_MAIL_BYTES));
  const mail = { from, subject, text, automated };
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

/** Reads a whole file, or stops as soon as it is known to be over the limit. */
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
