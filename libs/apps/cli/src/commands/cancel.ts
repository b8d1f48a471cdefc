import type { Command } from 'commander';
import { report } from '../output/print.ts';
import { plural } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

export function addCancelCommand(program: Command): void {
  clientCommand(program, 'cancel <id>', 'stop a message, and everything that it set off').action(
    cancel,
  );
}

async function cancel(id: string, options: SessionOptions): Promise<void> {
  const { cancelTree } = await import('@waggle/client');
  const { cancelled } = await cancelTree((await openSession(options)).client, id);
  await report(options, { id, cancelled }, () =>
    cancelled > 0
      ? `Cancelled ${plural(cancelled, 'message')}.`
      : 'Nothing was cancelled, because no message in its tree is both open and yours to stop.',
  );
}
