import type { Maintenance } from '../protocol/router.ts';
import type { Refusal } from './refusal.ts';

const USUAL_MESSAGE = 'This site is being worked on. Please try again in a little while.';
const STYLE = `
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --text: #1c2330; --soft: #566072; --mark: #b96a00 }
@media (prefers-color-scheme: dark) {
  :root { --page: #12151b; --card: #1c212b; --text: #edf0f5; --soft: #a3adbd; --mark: #f2b04e }
}
body { margin: 0; min-height: 100vh; display: grid; place-items: center; background: var(--page); color: var(--text);
  font: 1.0625rem/1.6 system-ui, sans-serif }
main { max-width: 28rem; margin: 1.5rem; padding: 2.5rem; border-radius: 1rem; background: var(--card);
  box-shadow: 0 1px 2px #0001, 0 12px 32px #0001; text-align: center }
svg { width: 3.5rem; fill: none; stroke: var(--mark); stroke-width: 1.5; stroke-linecap: round; stroke-linejoin: round }
h1 { margin: .75rem 0 .5rem; font-size: 1.6rem; line-height: 1.25 }
p { margin: 0; color: var(--soft); white-space: pre-line; overflow-wrap: anywhere }`;

const answers = new WeakMap<Maintenance, Refusal>();

/** What every request for an app in maintenance is answered with. */
export function maintenanceAnswer(maintenance: Maintenance): Refusal {
  let answer = answers.get(maintenance);
  if (!answer) {
    const { page, message, retry_after } = maintenance;
    answer = {
      status: 503,
      type: 'text/html; charset=utf-8',
      text: Buffer.from(page || builtInPage(message || USUAL_MESSAGE)).toString('latin1'),
      headers: ['Retry-After', String(retry_after)],
    };
    answers.set(maintenance, answer);
  }
  return answer;
}

function builtInPage(message: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Down for maintenance</title>
<link rel="icon" href="data:,">
<style>${STYLE}
</style>
<main>
<svg viewBox="0 0 24 24" aria-hidden="true"><circle cx="12" cy="12" r="9.5"/><path d="M12 6.5V12l3.5 2.5"/></svg>
<h1>Down for maintenance</h1>
<p dir="auto">${message.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)}</p>
</main>
</html>
`;
}
