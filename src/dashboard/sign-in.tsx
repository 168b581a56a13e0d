import { useEffect, useRef, useState } from 'preact/hooks';
import { type ApiError, toApiError } from './api.ts';
import { Failure } from './parts.tsx';
import { type Reason, signInWith } from './session.ts';

export function SignIn({ reason }: { reason: Reason | undefined }) {
  const field = useRef<HTMLInputElement>(null);
  const [error, setError] = useState<ApiError>();
  useEffect(() => {
    document.title = 'Sign in · Gearshift';
  }, []);
  const submit = (event: Event): void => {
    event.preventDefault();
    setError(undefined);
    signInWith(field.current?.value.trim() ?? '').catch((cause: unknown) => setError(toApiError(cause)));
  };
  return (
    <main class="gate">
      <form class="panel" onSubmit={submit}>
        <img src="icon.svg" alt="" width="44" height="44" />
        <h1>Sign in to Gearshift</h1>
        {reason && (
          <div class="note warn" role="alert">
            <div>
              <strong>{reason.title}</strong>
              <p>{reason.text}</p>
            </div>
          </div>
        )}
        <p>Run this in a terminal. It opens the dashboard, signed in.</p>
        <code class="command">gear open</code>
        <label for="token">Or paste a token</label>
        <div class="field">
          <input id="token" ref={field} type="password" autocomplete="off" required />
          <button type="submit" class="primary">
            Sign in
          </button>
        </div>
        <p class="small">A pasted token is kept until this tab is closed.</p>
        {error && <Failure error={error} />}
      </form>
    </main>
  );
}
