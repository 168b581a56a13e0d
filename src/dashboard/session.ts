import { useLayoutEffect, useState } from 'preact/hooks';
import type { SessionView } from '../api/history/views.ts';
import { ApiError, authorize, call, toApiError } from './api.ts';
import { untilVisible } from './poll.ts';
import { hrefOf } from './route.ts';

const KEY = 'gearshift-token';
const RETRY_MS = 3000;

export type Reason = { title: string; text: string };
type SignIn =
  | { state: 'checking'; error?: ApiError }
  | { state: 'out'; reason?: Reason }
  | { state: 'in'; session: SessionView };

let signIn: SignIn = { state: 'checking' };
let listener: ((next: SignIn) => void) | undefined;
/** Counts sign-ins and sign-outs, so that a slow one cannot undo a later one. */
let turn = 0;

export function useSignIn(): SignIn {
  const [value, setValue] = useState(signIn);
  useLayoutEffect(() => {
    listener = setValue;
    setValue(signIn);
  }, []);
  return value;
}

/** Signs in with the code that `gear open` put in the address, or else with the token that was kept. */
export function startSession(): void {
  // A tab that already shows the dashboard is not loaded again for a new code.
  addEventListener('hashchange', () => void takeCode());
  addEventListener('storage', ({ key }) => key === KEY && !kept('sessionStorage') && void resume());
  if (!takeCode()) void resume();
}

/** A pasted token may last for years, so it is kept only as long as its tab. */
export async function signInWith(token: string): Promise<void> {
  if (!/^[!-~]+$/.test(token))
    throw new ApiError({
      code: 'invalid_input',
      message: 'That is not a token.',
      hint: 'Paste only the one word that `gear token create` printed.',
    });
  const session = await call<SessionView>('/session', { as: { token } });
  keep('sessionStorage', token);
  enter(token, session);
}

export async function signOut(): Promise<void> {
  const token = kept('localStorage') ?? unstored;
  keep('localStorage', null);
  keep('sessionStorage', null);
  leave();
  if (!token) return;
  const mine = turn;
  await call('/session', { method: 'DELETE', as: { token } }).catch((cause: unknown) => {
    if (mine === turn && !toApiError(cause).refusesToken)
      leave({
        title: 'Signed out of this browser only',
        text: 'The daemon could not be told, so the session lasts there until it expires.',
      });
  });
}

function takeCode(): boolean {
  const given = new URLSearchParams(location.hash.slice(1));
  const code = given.get('code');
  if (code === null) return false;
  history.replaceState(null, '', hrefOf({ app: given.get('app') ?? undefined }));
  const mine = ++turn;
  show({ state: 'checking' });
  call<{ token: string }>('/session', { method: 'POST', body: { code }, as: { token: '' } }).then(
    ({ token }) => {
      keep('sessionStorage', null);
      keep('localStorage', token);
      void resume(token);
    },
    (cause: unknown) => {
      const { code: why, message } = toApiError(cause);
      const text = why === 'unreachable' ? message : 'Each link works once, and only for a short time.';
      if (mine === turn) void resume(undefined, { title: 'That link did not sign you in', text });
    },
  );
  return true;
}

async function resume(token = kept('sessionStorage') ?? kept('localStorage'), otherwise?: Reason) {
  if (!token) return leave(otherwise);
  for (const mine = ++turn; mine === turn; ) {
    const answer = await call<SessionView>('/session', { as: { token } }).catch(toApiError);
    if (mine !== turn) return;
    if (!(answer instanceof ApiError)) return enter(token, answer);
    if (answer.refusesToken || answer.code === 'forbidden') return expire(token);
    show({ state: 'checking', error: answer });
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    await untilVisible();
  }
}

function enter(token: string, session: SessionView): void {
  turn++;
  authorize({ token, onRefused: () => expire(token) });
  show({ state: 'in', session });
}

function expire(token: string): void {
  for (const place of ['sessionStorage', 'localStorage'] as const)
    if (kept(place) === token) keep(place, null);
  leave({ title: 'Your session has ended', text: 'It has expired, or its token was revoked.' });
}

function leave(reason?: Reason): void {
  turn++;
  authorize(undefined);
  show({ state: 'out', reason });
}

function show(next: SignIn): void {
  signIn = next;
  listener?.(next);
}

type Place = 'localStorage' | 'sessionStorage';

/** In a browser that forbids storage, a session lasts until the page is reloaded. */
let unstored: string | null = null;

function kept(place: Place): string | null {
  try {
    return window[place].getItem(KEY);
  } catch {
    return null;
  }
}

function keep(place: Place, token: string | null): void {
  try {
    if (token === null) window[place].removeItem(KEY);
    else window[place].setItem(KEY, token);
  } catch {
    if (place === 'localStorage') unstored = token;
  }
}
