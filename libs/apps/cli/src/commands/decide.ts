import type { Command } from 'commander';
import { report } from '../output/print.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

type Options = SessionOptions & { note?: string };

export function addDecideCommands(program: Command): void {
  for (const name of ['approve', 'reject']) {
    clientCommand(program, `${name} <id>`, `${name} what an agent has asked you to approve`)
      .option('--note <text>', 'a note for the agent')
      .action((id: string, options: Options) => decide(id, name === 'approve', options));
  }
}

async function decide(id: string, approve: boolean, options: Options): Promise<void> {
  const { note = '' } = options;
  const { client } = await openSession(options);
  const { decision, messageId } = await client.waiting.decide({ id, approve, note });
  const json = { id, approved: approve, by: decision?.by ?? '', note, messageId };
  await report(options, json, () => `${approve ? 'Approved' : 'Rejected'} ${id}.`);
}
