import { type Client, never } from '@waggle/client';
import { NO_SESSION_VERSION } from '@waggle/model';
import { Attachment, BeginTurnResponse, encode, type Message, SessionLog } from '@waggle/protocol';
import type { Inbox } from './inbox.ts';
import type { MemoryConnection } from './memory-connection.ts';
import type { MessageLog } from './message-log.ts';
import type { Settings } from './settings.ts';

/** The calls that the SDK makes during a turn, besides those on the agent stream. */
interface TurnClient extends Pick<Client, 'target' | 'upload'> {
  runtime: Pick<Client['runtime'], 'beginTurn' | 'saveSession'>;
  waiting: Pick<Client['waiting'], 'readSteps'>;
  conversations: Pick<Client['conversations'], 'setActivity'>;
}

/** Returns what one run of a handler has in place of a gRPC client. */
export function createMemoryClient(
  inbox: Inbox,
  log: MessageLog,
  { config = {} }: Settings,
  connection: MemoryConnection,
): Client {
  const { conversation, outcomes } = inbox;
  const client: TurnClient = {
    target: 'memory',
    runtime: {
      async *beginTurn() {
        const historyOrdinals = inbox.historyOrdinals();
        const { messages, metadataJson } = inbox.session;
        const changes = [{ messages: [...messages], metadataJson, messageLimit: messages.length }];
        const session = SessionLog.create({ version: NO_SESSION_VERSION, changes });
        yield BeginTurnResponse.create({
          conversation: conversation.info,
          history: historyOrdinals.map((ordinal) => conversation.messages[ordinal - 1] as Message),
          historyOrdinals,
          sessionLog: encode(SessionLog, session),
          settings: { values: new Map(Object.entries(config)) },
          notes: conversation.notes,
        });
      },
      async saveSession({ change } = {}) {
        if (connection.isCut) return never();
        inbox.saveSession(change);
        return {};
      },
    },
    waiting: {
      async *readSteps() {
        if (inbox.steps) yield inbox.steps.read();
      },
    },
    conversations: {
      async setActivity({ activity } = {}) {
        const text = connection.isCut ? '' : activity?.text;
        for (const { progress } of outcomes)
          if (text && text !== progress.at(-1)) progress.push(text);
        return {};
      },
    },
    async upload(frames) {
      const attachment = Attachment.create();
      for await (const { file } of frames) Object.assign(attachment, file);
      attachment.id = `file${log.uploads.push(attachment)}`;
      attachment.mimeType ||= 'application/octet-stream';
      return { attachment };
    },
  };
  return client as Client;
}
