import { apiMessage } from '@waggle/api';
import { checkStepName, parseHandle, WaggleError } from '@waggle/model';
import { StepKind } from '@waggle/protocol';
import type { Duration, WaggleMessage } from '@waggle/sdk';
import { contentOf, toMs } from '@waggle/sdk/internal';
import { compareRuns, type Played } from './compare-runs.ts';
import { MemoryBus } from './memory-bus.ts';
import type { Answer, Failure, Handler, SendOptions, TestAgentOptions } from './options.ts';
import type { Outcome } from './outcome.ts';
import { checkHandler, OWNER, parseSettings } from './settings.ts';

/**
 * Runs a `message` handler with no server. Each call resolves once every turn has ended or is waiting.
 * There is nothing to start or stop.
 */
export class TestAgent {
  private readonly bus: MemoryBus;
  /** Calls take effect one after another, even if the test does not await each. */
  private lastCall: Promise<unknown> = Promise.resolve();

  constructor(handler: Handler, options: TestAgentOptions = {}) {
    this.bus = new MemoryBus(checkHandler(handler), parseSettings(options));
  }

  /** Everything that the handler has sent, in order: questions, approvals, messages and final replies. */
  get sent(): WaggleMessage[] {
    const { log, settings } = this.bus;
    return log.all
      .filter(({ sender }) => sender === settings.handle)
      .map((message) => apiMessage(structuredClone(message), OWNER));
  }

  /** The names of the steps that have been stored, in order. A wait is stored when it begins. */
  get steps(): string[] {
    return [...this.bus.steps];
  }

  /** Gives the agent a message. The outcome that it resolves to is kept up to date by later calls. */
  send(text: string, options: SendOptions = {}): Promise<Outcome> {
    return this.act(() => {
      const { from = OWNER, thread, ask } = options;
      const sender = parseHandle(from);
      if (sender === this.bus.settings.handle)
        throw new WaggleError(
          'invalid_input',
          `${sender} is the agent under test. Send from another handle.`,
        );
      return this.bus.deliver(sender, { ...contentOf(text, options), thread, ask });
    });
  }

  /** Answers the `ask` that is waiting under this name. */
  answer(step: string, answer: Answer): Promise<void> {
    return this.act(() => this.bus.respond(step, [StepKind.ASK], answer));
  }

  /** Approves the `approve` that is waiting under this name, as the person who was asked. */
  approve(step: string, { note }: { note?: string } = {}): Promise<void> {
    return this.act(() => this.bus.respond(step, [StepKind.APPROVE], { approved: true, note }));
  }

  /** Rejects the `approve` that is waiting under this name, as the person who was asked. */
  reject(step: string, { note }: { note?: string } = {}): Promise<void> {
    return this.act(() => this.bus.respond(step, [StepKind.APPROVE], { approved: false, note }));
  }

  /** Makes the `ask` or `approve` that is waiting under this name throw a `WaitError`. */
  fail(step: string, code: Failure['fail']): Promise<void> {
    return this.act(() => this.bus.respond(step, [StepKind.ASK, StepKind.APPROVE], { fail: code }));
  }

  /** Moves the bus's clock, which ends sleeps and timeouts in order. It does not move `Date.now()`. */
  advance(duration: Duration): Promise<void> {
    return this.act(() => this.bus.advance(toMs(duration, 'The duration')));
  }

  /** Replaces the code, as a deploy does. A turn that is waiting resumes in the new handler. */
  replaceHandler(handler: Handler): this {
    this.bus.handler = checkHandler(handler);
    return this;
  }

  /** Crashes the handler once, when this step is next stored and before the handler is told. It is then retried. */
  crashAfter(step: string): this {
    checkStepName(step);
    this.bus.crashes.push(step);
    return this;
  }

  /**
   * Plays a scenario on a fresh copy of this agent, and then once more for each of its steps, with a crash
   * after that step. It throws if a crash changes an outcome, a send, a session's metadata or what the
   * scenario returns. Text stands for a scenario that sends it. Resolves to the names of the steps.
   */
  async crashAfterEachStep(scenario: string | ((agent: TestAgent) => unknown)): Promise<string[]> {
    if (typeof scenario !== 'string' && typeof scenario !== 'function')
      throw new WaggleError(
        'invalid_input',
        'The scenario must be a text to send, or a function that takes the agent.',
      );
    const play = async (...crashes: number[]): Promise<Played> => {
      const agent = new TestAgent(this.bus.handler, this.bus.settings);
      const { bus } = agent;
      bus.log.nowMs = this.bus.log.nowMs;
      bus.crashes.push(...crashes);
      const returned = await (typeof scenario === 'string'
        ? agent.send(scenario)
        : scenario(agent));
      await agent.lastCall;
      // An outcome is compared anyway, without the progress and errors that a second run adds to it.
      const isOutcome = [...bus.outcomes.values()].includes(returned as Outcome);
      return { bus, returned: isOutcome ? undefined : returned };
    };
    const expected = await play();
    const { steps } = expected.bus;
    if (steps.length === 0) {
      const [cause] = [...expected.bus.outcomes.values()].flatMap(({ errors }) => errors);
      throw new WaggleError(
        'failed_precondition',
        'The scenario stored no step, so there is nothing to crash after.',
        { cause },
      );
    }
    for (const [place, step] of steps.entries())
      await compareRuns(expected, step, () => play(place));
    return steps;
  }

  private act<T>(change: () => T | Promise<T>): Promise<T> {
    const call = this.lastCall.then(async () => {
      const result = await change();
      await this.bus.runUntilIdle();
      return result;
    });
    this.lastCall = call.catch(() => undefined);
    return call;
  }
}
