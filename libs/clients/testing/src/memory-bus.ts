/** The bus of one test: its inboxes, and the loop that hands their turns to the handler, one at a time. */

import { quote, WaggleError } from '@waggle/model';
import { Expectation, type SendRequest, StepKind } from '@waggle/protocol';
import { HandlerRun, type RunDependencies } from './handler-run.ts';
import { Inbox } from './inbox.ts';
import { MessageLog } from './message-log.ts';
import type { Answer, Decision, Handler } from './options.ts';
import type { Outcome } from './outcome.ts';
import { respond } from './responses.ts';
import type { Settings } from './settings.ts';
import type { StoredSteps, StoredWait } from './stored-steps.ts';

export class MemoryBus implements RunDependencies {
  readonly log = new MessageLog();
  /** By conversation. */
  readonly inboxes = new Map<string, Inbox>();
  /** By message. */
  readonly outcomes = new Map<string, Outcome>();
  /** The name of every step that has been stored, in order. */
  readonly steps: string[] = [];
  /** The crashes to come. Each is after the next step of that name, or the step at that place in `steps`. */
  readonly crashes: (string | number)[] = [];
  private readonly busyRuns = new Set<HandlerRun>();

  constructor(
    public handler: Handler,
    readonly settings: Settings,
  ) {}

  stepStored(name: string): boolean {
    const place = this.steps.push(name) - 1;
    const at = this.crashes.findIndex((crash) => crash === name || crash === place);
    if (at >= 0) this.crashes.splice(at, 1);
    return at >= 0;
  }

  busy(run: HandlerRun): void {
    this.busyRuns.add(run);
  }

  deliver(sender: string, request: Partial<SendRequest>): Outcome {
    const { log, settings } = this;
    const expects = request.ask ? Expectation.ANSWER : Expectation.UNSPECIFIED;
    const { message, conversation } = log.post(
      sender,
      { ...request, to: [settings.handle] },
      expects,
    );
    const earlier = this.outcomes.get(message.id);
    if (earlier) return earlier;
    const outcome: Outcome = {
      status: 'queued',
      reply: undefined,
      waits: [],
      errors: [],
      progress: [],
    };
    const inbox =
      this.inboxes.get(message.conversationId) ?? new Inbox(conversation, log, settings);
    this.inboxes.set(message.conversationId, inbox);
    this.outcomes.set(message.id, outcome);
    inbox.add(message, outcome);
    return outcome;
  }

  /** Ends the open wait of this name. Failing that, it ends the oldest that is a later use of the name. */
  respond(name: string, kinds: StepKind[], response: Answer | Decision): void {
    const open = this.openWaits();
    const found =
      open.find(({ wait }) => wait.name === name) ??
      open.find(({ wait }) => wait.name.replace(/#\d+$/, '').replaceAll('##', '#') === name);
    if (!found) {
      const names = open.map(({ wait }) => quote(wait.name)).join(', ');
      throw new WaggleError(
        'not_found',
        `No turn is waiting at a step named ${quote(String(name))}. ${names ? `The open waits are ${names}.` : 'No wait is open.'}`,
      );
    }
    if (!kinds.includes(found.wait.kind))
      throw new WaggleError(
        'failed_precondition',
        `${quote(name)} is ${HOW_TO_END.get(found.wait.kind)}.`,
      );
    respond(this.log, found.steps, found.wait, response);
  }

  /** Moves the clock, stopping at each deadline on the way so that a wait that follows counts from there. */
  async advance(ms: number): Promise<void> {
    const untilMs = this.log.nowMs + ms;
    for (;;) {
      await this.runUntilIdle();
      const [due] = this.openWaits().sort((a, b) => a.wait.deadlineMs - b.wait.deadlineMs);
      if (!due || due.wait.deadlineMs > untilMs) break;
      this.log.nowMs = due.wait.deadlineMs;
      due.steps.timeOut(due.wait);
    }
    this.log.nowMs = untilMs;
  }

  async runUntilIdle(): Promise<void> {
    for (;;) {
      for (const run of this.busyRuns)
        await run.untilAtRest().finally(() => this.busyRuns.delete(run));
      const ready = [...this.inboxes.values()].find(({ isReady }) => isReady);
      if (!ready) break;
      this.busy(new HandlerRun(this, ready, this.handler));
    }
    for (const inbox of this.inboxes.values()) inbox.report();
  }

  private openWaits(): { steps: StoredSteps; wait: StoredWait }[] {
    return [...this.inboxes.values()].flatMap(
      ({ steps }) => steps?.waits.map((wait) => ({ steps, wait })) ?? [],
    );
  }
}

const HOW_TO_END = new Map<StepKind, string>([
  [StepKind.ASK, 'a question. End it with answer or fail'],
  [StepKind.APPROVE, 'an approval. Only approve or reject decides it'],
  [StepKind.NEXT_MESSAGE, 'a wait for the next message. End it with send'],
  [StepKind.SLEEP, 'a sleep. End it with advance'],
]);
