import { peek } from '../../advice/read.ts';
import type { PlanPart } from '../../plan/plan.ts';
import { withoutComments } from './project.ts';

const LISTEN = /\.listen\(\s*["']?(\d{2,5})\b|\bserve\(\s*\{[^}]*\bport:\s*(\d{2,5})\b/g;
const CONSTANT = /\b(?:const|let) port(?:: number)? = (\d{2,5})\b/gi;

/** Some templates listen on port 3000 whatever $PORT says. Such a server is moved to its instance's port. */
export function fixedPortPlan(repo: string, file: string): PlanPart {
  const code = withoutComments(peek(repo, file));
  // An app that reads PORT may have a second server, such as one for metrics, on a fixed port.
  if (/\benv\b.{0,3}PORT\b|["'`]PORT["'`]/.test(code)) return {};
  const ports = [...code.matchAll(LISTEN), ...code.matchAll(CONSTANT)].map((found) => found[1] ?? found[2]);
  const [port] = ports;
  if (!port || ports.length > 1 || code.split('.listen(').length > 2) return {};
  return {
    preload: ['fixed-port.cjs'],
    env: { GEAR_FIXED_PORT: port },
    notes: [
      `${file} listens on the fixed port ${port}, and is given $PORT in its place. To end this notice, have it listen on Number(process.env.PORT ?? ${port}).`,
    ],
  };
}
