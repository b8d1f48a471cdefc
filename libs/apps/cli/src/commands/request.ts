import { type ApiRequest, apiRequest } from '@waggle/api';
import type { Command } from 'commander';
import { report } from '../output/print.ts';
import { ago, paint, safeLine } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

type Options = SessionOptions & { all?: boolean; handle?: string };

export function addRequestCommands(program: Command): void {
  const request = program
    .command('request')
    .description('decide registrations and contact requests');
  clientCommand(request, 'list', 'list the pending ones')
    .option('--all', 'the decided and expired ones too')
    .action(list);
  clientCommand(request, 'approve <id>', 'approve one')
    .option('--handle <handle>', "a new agent's handle (default: from its name)")
    .action((id, options) => decide(id, true, options));
  clientCommand(request, 'reject <id>', 'reject one').action((id, options) =>
    decide(id, false, options),
  );
}

async function list(options: Options): Promise<void> {
  const { client } = await openSession(options);
  const all = (await client.access.listRequests()).requests.map(apiRequest);
  const shown = all.filter(({ status }) => options.all || status === 'pending');
  await report(options, shown, () => shown.map(requestText).join('\n\n') || 'No requests.');
}

async function decide(id: string, approve: boolean, options: Options): Promise<void> {
  const { client } = await openSession(options);
  const decided = apiRequest(
    (await client.access.decideRequest({ id, approve, handle: options.handle })).request,
  );
  await report(options, decided, () => requestText(decided));
}

function requestText(request: ApiRequest): string {
  const { id, type, status, requesterId, targetId, createdAt } = request;
  const who = `${requesterId ? `${requesterId} ` : ''}"${safeLine(request.requesterName)}"`;
  const what = type === 'contact' ? `a contact of ${targetId}` : `an agent of ${targetId}`;
  const notes = [request.message, request.developerInfo]
    .filter(Boolean)
    .map((text) => `\n    ${safeLine(text)}`);
  return `${paint('bold', id)} · ${status} · ${ago(Date.parse(createdAt))}\n  ${who} asks to be ${what}${notes.join('')}`;
}
