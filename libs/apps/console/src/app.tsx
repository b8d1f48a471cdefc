import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { type ApiError, call, connection } from './api.ts';
import { useEvent } from './live.ts';
import { SignIn } from './pages/sign-in.tsx';
import type { Session } from './session.ts';
import { Shell } from './shell.tsx';

const NOBODY: Session = { owner: null, isOperator: false };

const routeOf = (): string[] => location.hash.split('/').slice(1);

export function App(): JSX.Element | null {
  const [[page = '', id = ''], setRoute] = useState(routeOf);
  const [session, setSession] = useState<Session>();
  const [problem, setProblem] = useState('');
  useEvent(window, 'hashchange', () => setRoute(routeOf()));
  useEvent(connection, 'signed-out', () => setSession(NOBODY));

  const token = page === 'sign-in' ? id : '';
  useEffect(() => {
    const find = async (): Promise<void> => {
      if (token)
        await call('POST /session/link', { token }).catch((error: ApiError) =>
          setProblem(error.message),
        );
      setSession(await call<Session>('/session'));
    };
    find()
      .catch((error: ApiError) => {
        setProblem(error.message);
        setSession(NOBODY);
      })
      .finally(() => token && location.replace('#/'));
  }, [token]);

  if (!session || token) return null;
  if (!session.owner) return <SignIn problem={problem} onSignIn={setSession} />;
  return (
    <Shell
      key={session.owner}
      owner={session.owner}
      isOperator={session.isOperator}
      page={page}
      id={id}
      onSignOut={() => call<Session>('DELETE /session').then(setSession)}
    />
  );
}
