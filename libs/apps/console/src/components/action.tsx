import type { ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';

export interface Attempt {
  readonly busy: boolean;
  /** An element that shows why the last attempt failed. */
  readonly problem: JSX.Element | null;
  attempt(work: () => Promise<unknown>): Promise<void>;
}

export function useAttempt(): Attempt {
  const [busy, setBusy] = useState(false);
  const [message, setMessage] = useState('');
  return {
    busy,
    problem: message ? (
      <p class="problem" role="alert">
        {message}
      </p>
    ) : null,
    async attempt(work) {
      if (busy) return;
      setBusy(true);
      setMessage('');
      await work().catch((error: Error) => setMessage(error.message));
      setBusy(false);
    },
  };
}

interface Props {
  run(): Promise<unknown>;
  primary?: boolean;
  quiet?: boolean;
  /** A confirmation question, for an action that cannot be undone. */
  ask?: string;
  children: ComponentChildren;
}

/** A button that keeps its focus while it works, and says why if it fails. */
export function Action({ run, primary, quiet, ask, children }: Props): JSX.Element {
  const { busy, problem, attempt } = useAttempt();
  return (
    <>
      <button
        type="button"
        class={primary ? 'primary' : quiet ? 'quiet' : undefined}
        aria-disabled={busy}
        onClick={() => (!ask || confirm(ask)) && attempt(run)}
      >
        {children}
      </button>
      {problem}
    </>
  );
}

/** The handler for a form that is sent by script. */
export function submitting(work: (fields: FormData) => unknown): (event: Event) => void {
  return (event) => {
    event.preventDefault();
    work(new FormData(event.currentTarget as HTMLFormElement));
  };
}
