import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { isatty } from 'node:tty';
import type { Client } from '@waggle/client';
import { activityName, formatSize, messageOf, parseHandle } from '@waggle/model';
import { type Activity, ActivityState, Expectation, Signal } from '@waggle/protocol';
import { whoRows } from '../commands/who.ts';
import { toJson } from '../output/json.ts';
import { messageJson } from '../output/message-view.ts';
import { StatusLine } from '../output/status-line.ts';
import { paint, safeLine, safeText } from '../output/terminal.ts';
import { openSession, type SessionOptions } from '../session.ts';
import type { ChatView } from './chat-view.ts';
import { ConversationLink } from './conversation-link.ts';
import { DEMO, startDemoAgent } from './demo-agent.ts';

const HELP =
  'Ctrl-C interrupts a turn, and Ctrl-D leaves. /stop also drops what is queued, /new starts a new session, and /set CONTROL VALUE chooses a setting. /approve and /reject decide the approval that is shown.';
const HOW_TO_DECIDE = 'This needs your decision. Type /approve or /reject, and a note if you like.';
const DECISION = /^\s*\/(approve|reject)(?:\s+|$)(.*)/;

export interface ChatOptions extends SessionOptions {
  thread?: string;
}

/**
 * Runs a chat in which each line is a message. With piped input, it ends once every line has been
 * handled.
 */
export async function chat(typedHandle: string, options: ChatOptions): Promise<void> {
  const agent = parseHandle(typedHandle);
  const session = await openSession(options);
  const { client } = session;
  const demo = agent === DEMO ? await startDemoAgent(session) : undefined;
  const { conversation } = await client.conversations.createConversation({
    members: [agent],
    thread: options.thread,
  });
  const isOffline = (await whoRows(client)).some((row) => row.handle === agent && !row.active);

  const interactive = isatty(0) && isatty(1) && !options.json;
  const input = createInterface({
    input: process.stdin,
    output: interactive ? process.stdout : undefined,
    terminal: interactive,
    prompt: '> ',
  });
  const lines = input[Symbol.asyncIterator]();
  const leaving = new AbortController();
  const prompt = (): void => void (interactive && !leaving.signal.aborted && input.prompt(true));
  const status = new StatusLine(interactive, {
    prompt,
    promptRows: () => input.getCursorPos().rows,
  });
  const view = options.json ? jsonView() : textView(status);
  const link = new ConversationLink(client, conversation?.id ?? '', agent, view);
  const signalTarget = { client, agent, conversationId: link.conversationId };
  const showError = (error: unknown): void => view.note(messageOf(error));

  let interruptedAt = Number.NEGATIVE_INFINITY;
  const interrupt = async (): Promise<void> => {
    const again = performance.now() - interruptedAt < 1500;
    interruptedAt = performance.now();
    const stopped =
      !again &&
      link.isWaiting &&
      (await sendSignal(signalTarget, Signal.INTERRUPT).catch(showError));
    if (stopped) view.note('Interrupted.');
    else leaving.abort();
  };
  input.on('SIGINT', interrupt).on('close', () => interactive && leaving.abort());
  process.on('SIGINT', interrupt);
  leaving.signal.addEventListener('abort', () => input.close());

  if (interactive) view.note(`Talking to ${agent}. ${HELP}`);
  if (isOffline) view.note(`${agent} is not connected. What you send waits for it.`);
  const answered = async (orUntil = (): boolean => false): Promise<void> => {
    while (link.isWaiting && !orUntil() && !leaving.signal.aborted) await sleep(20);
  };
  const talk = async (): Promise<void> => {
    for await (const line of lines) {
      status.entered(line);
      // A script cannot see when its previous line has been answered, so `/new` and `/set` wait for
      // that and do not cut the turn short. A decision waits for its approval.
      if (!interactive && /^\s*\/(new|set)\b/.test(line)) await answered();
      if (!interactive && DECISION.test(line)) await answered(() => !!link.approvals.current);
      if (line.trim() !== '')
        await handleLine(line, signalTarget, link, view).catch((error: unknown) =>
          interactive ? showError(error) : Promise.reject(error),
        );
      prompt();
    }
    await answered();
  };
  try {
    await Promise.race([talk(), link.follow(leaving.signal)]);
  } finally {
    leaving.abort();
    status.show('');
    if (interactive) process.stdout.write('\n');
    await demo?.stop({ graceMs: 500 });
  }
}

interface SignalTarget {
  client: Client;
  agent: string;
  conversationId: string;
}

/** Sends a control signal to the agent, and returns whether there was a turn to stop. */
async function sendSignal({ client, ...target }: SignalTarget, which: Signal): Promise<boolean> {
  return !!(await client.runtime.sendSignal({ ...target, signal: which })).event?.turnId;
}

async function handleLine(
  line: string,
  signalTarget: SignalTarget,
  link: ConversationLink,
  view: ChatView,
): Promise<void> {
  const [word, control, ...value] = line.trim().split(/\s+/);
  const [, decision, note = ''] = DECISION.exec(line) ?? [];
  if (word === '/help') view.note(HELP);
  // An agent that asks for no approvals may have commands of its own with these names.
  else if (decision && link.approvals.hasShownAny)
    await link.approvals.decide(decision === 'approve', note.trimEnd());
  else if (word === '/stop' || word === '/new') {
    await sendSignal(signalTarget, word === '/stop' ? Signal.STOP_AND_DROP : Signal.NEW_SESSION);
    view.note(word === '/stop' ? 'Stopped.' : 'A new session has begun.');
  } else if (word === '/set') {
    const { client, ...target } = signalTarget;
    const { settings } = await client.runtime.configure({
      ...target,
      values: new Map([[control ?? '', value.join(' ')]]),
    });
    view.note(
      settings?.pending.includes(control ?? '')
        ? 'Set. It is pending until the agent takes it up.'
        : 'Set.',
    );
  } else await link.send(line);
}

function describe({ agent, state, text }: Activity): string {
  const doing = {
    [ActivityState.STREAMING]: 'is writing',
    [ActivityState.TOOL]: 'is using a tool',
    [ActivityState.WAITING_INPUT]: 'is waiting for you',
  };
  const what = `${agent} ${doing[state as keyof typeof doing] ?? 'is thinking'}`;
  return text && state !== ActivityState.WAITING_INPUT ? `${what}: ${text}` : `${what}…`;
}

function textView(status: StatusLine): ChatView {
  return {
    message({ id, sender, body, attachments, expects }) {
      const files = attachments.map(
        ({ fileName, sizeBytes }) => `\n  [${safeLine(fileName)}, ${formatSize(sizeBytes)}]`,
      );
      const hint = files.length > 0 ? paint('dim', `\n  waggle read --id ${id} --save .`) : '';
      const howToDecide =
        expects === Expectation.DECISION ? paint('yellow', `\n  ${HOW_TO_DECIDE}`) : '';
      status.say(
        `${paint('cyan', `${sender}:`)} ${safeText(body).trimEnd().replaceAll('\n', '\n  ')}${files.join('')}${hint}${howToDecide}`,
      );
    },
    activity: (activity) => status.show(activity ? describe(activity) : ''),
    note: (text) => status.say(paint('dim', safeLine(text))),
  };
}

function jsonView(): ChatView {
  const line = (value: object): void => void process.stdout.write(toJson(value));
  return {
    message: (message) => line({ event: 'message', message: messageJson(message) }),
    activity: (activity) =>
      line({
        event: 'activity',
        state: activity ? activityName(activity.state) : 'idle',
        text: activity?.text ?? '',
      }),
    note: (text) => line({ event: 'note', text }),
  };
}
