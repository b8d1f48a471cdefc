import { basename, resolve } from 'node:path';
import { taskThread } from '@waggle/api';
import { untilAborted } from '@waggle/async';
import { Home } from '@waggle/home';
import { hasCode, messageOf, OPERATOR, parseHandle, WaggleError } from '@waggle/model';
import type { EmitResponse } from '@waggle/protocol';
import { type Hook, Spool, symphonyEvent, workspaceKey } from '@waggle/symphony';
import { report } from '../output/print.ts';
import { warn } from '../output/terminal.ts';
import { openSession, type SessionOptions } from '../session.ts';

/** A hook that times out is fatal to its task. */
const DEADLINE_MS = 2500;

interface Options extends SessionOptions {
  event: Hook;
  workspace?: string;
  identifier?: string;
}

/**
 * Sends a hook's event. The event is spooled first, so that being killed loses nothing, and then
 * all spooled events are sent in order. Only bad usage makes the command fail.
 */
export async function emit(options: Options): Promise<void> {
  const { event } = options;
  const me = parseHandle(options.me ?? OPERATOR);
  const workspace = resolve(options.workspace ?? '.');
  const identifier = workspaceKey(options.identifier ?? basename(workspace));
  if (!identifier)
    throw new WaggleError(
      'invalid_input',
      'The workspace has no name. Give one with --identifier.',
    );
  const envelopeJson = JSON.stringify({
    orchestrator: symphonyEvent(event, workspace, identifier),
  });
  const spool = new Spool(Home.from(process.env).path('spool', 'symphony', me));
  const own = Spool.newKey();
  let isSpooled = true;
  let sent: EmitResponse | undefined;
  try {
    spool.add(own, envelopeJson);
  } catch (error) {
    isSpooled = false;
    warn(`The event cannot be spooled. ${messageOf(error)}`);
  }

  const send = async (): Promise<void> => {
    const { client } = await openSession(options);
    for (const key of isSpooled ? spool.keys() : [...spool.keys(), own]) {
      const json = key === own ? envelopeJson : spool.read(key);
      try {
        const response =
          json === undefined
            ? undefined
            : await client.integration.emit({ envelopeJson: json, idempotencyKey: key });
        if (key === own) sent = response;
      } catch (error) {
        if (!hasCode(error, 'invalid_input') && !hasCode(error, 'over_limit')) throw error;
        warn(`An event was refused: ${error.message}`);
      }
      if (key !== own || isSpooled) spool.remove(key);
    }
  };
  const spooled = await untilAborted(send(), AbortSignal.timeout(DEADLINE_MS)).then(
    () => false,
    (error: unknown) => {
      const cause =
        error instanceof WaggleError ? error.message : 'The bus did not answer in time.';
      if (!sent)
        warn(
          `${cause} ${isSpooled ? 'The event is spooled, and the next run will send it.' : 'The event is lost.'}`,
        );
      return !sent && isSpooled;
    },
  );
  const thread = sent?.thread ?? taskThread(identifier);
  const json = { event, me, workspace, identifier, thread, id: sent?.id ?? null, spooled };
  await report(
    options,
    json,
    () => `${spooled ? 'Spooled' : sent ? 'Sent' : 'Did not send'} ${event} for ${thread}.`,
  );
}
