/** Step 4: scores how likely the message is to be a prompt injection. */
import { type Message, Role } from '@waggle/protocol';
import type { Scan } from '@waggle/scanner';
import type { Rules } from './rules.ts';

/** Scans all that the sender wrote and an agent may read, except the contents of attachments. */
export function scanMessage({ scanner }: Rules, message: Message, isDirect: boolean): Scan {
  if (message.senderRole === Role.BUS) return { risk: 0, flagged: false, reasons: [] };
  const { body, subject, thread, contextJson, labels, refs, attachments } = message;
  // All of an orchestrator's event is in its context. The rest is our own wording, whose `Agent:`
  // line would be flagged as a spoof.
  if (message.senderRole === Role.ADAPTER && labels[0] === 'orchestrator')
    return scanner.scan(contextJson);
  // A direct conversation's name comes from the bus and not from the sender, so it is left out.
  const chosenName = isDirect ? '' : thread;
  const names = attachments.map(({ fileName }) => fileName);
  return scanner.scan(
    [subject, body, contextJson, chosenName].concat(labels, refs, names).join('\n'),
  );
}
