import { checkStepName, checkTurnSize, quote, stepKindName, TerminalError } from '@waggle/model';
import { StepKind } from '@waggle/protocol';
import { checkOnce } from './recurring-errors.ts';

/** Gives each of a handler's calls the name that its step is stored under, and knows which steps the turn has. */
export class StepNames {
  /** How many times the handler has used each name. */
  private readonly uses = new Map<string, number>();
  /** Every step that the turn has or is starting, with its kind. */
  private readonly kinds = new Map<string, StepKind>();

  /** Notes the steps that earlier runs started. */
  load(steps: { name: string; kind: StepKind }[]): void {
    for (const { name, kind } of steps) this.kinds.set(name, kind);
  }

  /** A name's second use is `name#2`. Its own `#` is doubled, so that no name can be taken for another's use. */
  use(name: string): string {
    checkStepName(name);
    const use = (this.uses.get(name) ?? 0) + 1;
    this.uses.set(name, use);
    const escaped = name.replaceAll('#', '##');
    return use === 1 ? escaped : `${escaped}#${use}`;
  }

  /** Checks that the turn may have this step. Returns false if an earlier run has started it. */
  claim(step: string, kind: StepKind): boolean {
    const stored = this.kinds.get(step);
    if (stored !== undefined && stored !== kind)
      throw new TerminalError(
        `The step ${quote(step)} was stored by ${callName(stored)}, and is now used by ${callName(kind)}. Give the new call another name.`,
      );
    if (stored !== undefined) return false;
    checkOnce(() => {
      checkStepName(step);
      checkTurnSize(step, this.kinds.size + 1, 0);
    });
    this.kinds.set(step, kind);
    return true;
  }

  /** Forgets a step that failed and stored nothing. */
  release(step: string): void {
    this.kinds.delete(step);
  }
}

function callName(kind: StepKind): string {
  return kind === StepKind.NEXT_MESSAGE ? 'nextMessage' : stepKindName(kind);
}
