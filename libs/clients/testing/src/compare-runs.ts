import { deepStrictEqual } from 'node:assert';
import { messageOf, quote } from '@waggle/model';
import type { MemoryBus } from './memory-bus.ts';

/** A scenario that has been played to its end. */
export interface Played {
  readonly bus: MemoryBus;
  readonly returned: unknown;
}

/** Plays a scenario with a crash after `step`, and throws unless it ends as `expected` did. */
export async function compareRuns(
  expected: Played,
  step: string,
  play: () => Promise<Played>,
): Promise<void> {
  try {
    deepStrictEqual(summarize(await play()), summarize(expected));
  } catch (cause) {
    throw new Error(
      `A crash after the step ${quote(step)} changes the outcome. ${messageOf(cause)}`,
      {
        cause,
      },
    );
  }
}

/** Leaves out ids, and the order between conversations, which a crash may change without harm. */
function summarize({ bus, returned }: Played): object {
  const sent = bus.log.all
    .filter(({ sender }) => sender === bus.settings.handle)
    .map(({ to, thread, expects, subject, body, labels, contextJson }) => ({
      where: expects ? `question to ${to}: ${body}` : thread.replace(/^ask\/.*/, 'ask'),
      to,
      subject,
      text: body,
      labels,
      metadata: contextJson,
    }))
    .sort((a, b) => a.where.localeCompare(b.where));
  return {
    outcomes: [...bus.outcomes.values()].map(({ status, reply, waits }) => ({
      status,
      reply,
      waits: waits.map(({ name }) => name).sort(),
    })),
    sent,
    sessions: [...bus.inboxes.values()].map(({ session }) => JSON.parse(session.metadataJson)),
    returned,
  };
}
