import { parseHandle } from '@waggle/model';
import type { Command } from 'commander';
import { isoTime } from '../output/json.ts';
import { collect, report } from '../output/print.ts';
import { ago, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

export function addAgentCommands(program: Command): void {
  const agent = program.command('agent').description('add, list and remove agents');
  clientCommand(agent, 'add <handle>', 'add an agent, and save its key in this home').action(add);
  clientCommand(agent, 'list', 'list your agents').action(list);
  clientCommand(agent, 'remove <handle>', 'revoke an agent; its unhandled messages expire').action(
    remove,
  );
}

async function add(typed: string, options: SessionOptions): Promise<void> {
  const handle = parseHandle(typed);
  const { client, home } = await openSession(options);
  const { key } = await client.directory.addAgent({ handle });
  let note = `Commands here use it with --me ${handle}.`;
  try {
    home.saveKey(handle, key);
  } catch {
    // The agent exists by now, so its key must still be shown.
    note = 'Keep it: it could not be saved here.';
    process.stderr.write(`waggle: the key could not be saved in ${home.root}.\n`);
  }
  await report(options, { handle, key }, () => `Added ${handle}, with the key ${key}\n${note}`);
}

async function list(options: SessionOptions): Promise<void> {
  const { client } = await openSession(options);
  const agents = await collect(client.directory.listAgents(), (page) => page.agents);
  const json = agents.map(({ handle, owner, createdMs }) => ({
    handle,
    owner,
    created: isoTime(createdMs),
  }));
  await report(options, json, () => {
    if (agents.length === 0) return 'No agents yet. Add one with `waggle agent add HANDLE`.';
    const rows = agents.map(({ handle, owner, createdMs }) => [handle, owner, ago(createdMs)]);
    return table(rows, ['HANDLE', 'OWNER', 'ADDED']);
  });
}

async function remove(typed: string, options: SessionOptions): Promise<void> {
  const handle = parseHandle(typed);
  const { client, home } = await openSession(options);
  await client.directory.removeAgent({ handle });
  home.removeKey(handle);
  await report(options, { handle, removed: true }, () => `Removed ${handle}.`);
}
