import { isoTime } from '@waggle/api';
import { parseHandle } from '@waggle/model';
import type { Command } from 'commander';
import { collect, report } from '../output/print.ts';
import { ago, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';
import { reportKey } from './keys.ts';
import { changeProfile } from './profile.ts';

export function addAgentCommands(program: Command): void {
  const agent = program.command('agent').description('add, list, deactivate and remove agents');
  clientCommand(agent, 'add <handle>', 'add an agent, and save its key in this home').action(add);
  clientCommand(agent, 'list', 'list your agents').action(list);
  clientCommand(agent, 'remove <handle>', 'revoke an agent; its unhandled messages expire').action(
    remove,
  );
  clientCommand(
    agent,
    'deactivate <handle>',
    'refuse its key and messages to it; its inbox is kept',
  ).action((handle, options) => changeProfile(handle, { ...options, active: false }));
  clientCommand(agent, 'reactivate <handle>', 'undo that').action((handle, options) =>
    changeProfile(handle, { ...options, active: true }),
  );
}

async function add(typed: string, options: SessionOptions): Promise<void> {
  const handle = parseHandle(typed);
  const { client, home } = await openSession(options);
  const { key } = await client.directory.addAgent({ handle });
  await reportKey(options, home, { handle, key }, `Added ${handle}, with the key`);
}

async function list(options: SessionOptions): Promise<void> {
  const { client } = await openSession(options);
  const agents = await collect(client.directory.listAgents(), (page) => page.agents);
  const json = agents.map(({ handle, owner, createdMs, deactivated }) => ({
    handle,
    owner,
    active: !deactivated,
    created: isoTime(createdMs),
  }));
  await report(options, json, () => {
    if (agents.length === 0) return 'No agents yet. Add one with `waggle agent add HANDLE`.';
    const rows = agents.map(({ handle, owner, createdMs, deactivated }) => [
      handle,
      owner,
      ago(createdMs),
      deactivated ? 'deactivated' : '',
    ]);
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
