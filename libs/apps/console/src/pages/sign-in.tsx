import type { JSX } from 'preact';
import { call } from '../api.ts';
import { submitting, useAttempt } from '../components/action.tsx';
import icon from '../icon.svg';
import type { Session } from '../session.ts';

export function SignIn({
  problem: earlier,
  onSignIn,
}: {
  problem: string;
  onSignIn(session: Session): void;
}): JSX.Element {
  const { busy, problem, attempt } = useAttempt();
  const signIn = (fields: FormData): Promise<void> =>
    attempt(async () =>
      onSignIn(
        await call(
          'POST /session',
          {},
          { authorization: `Bearer ${encodeURIComponent(String(fields.get('key')).trim())}` },
        ),
      ),
    );
  return (
    <main class="sign-in">
      <form class="card" onSubmit={submitting(signIn)}>
        <h1 class="brand">
          <img src={icon} alt="" />
          Waggle
        </h1>
        <label>
          Owner's key
          <input
            name="key"
            type="password"
            required
            autocomplete="current-password"
            placeholder="wgl_…"
          />
        </label>
        <button type="submit" class="primary" aria-disabled={busy}>
          Sign in
        </button>
        {problem ??
          (earlier && (
            <p class="problem" role="alert">
              {earlier}
            </p>
          ))}
        <p class="dim">
          Or run <code>waggle console</code>, which prints a link that signs you in.
        </p>
      </form>
    </main>
  );
}
