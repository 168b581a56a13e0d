import { filesIn } from '../../../hooks/find.ts';
import { shellWords } from '../../../hooks/interpreter.ts';
import { sourceOf } from '../../dev-server/calls.ts';
import type { Framework } from '../../plan/framework.ts';
import { unlessDeclared } from './common.ts';

const USUAL_NAME = /^(streamlit_app|app|main|home)\.py$/i;
const OPTIONS =
  '--server.address $HOST --server.port $PORT --server.headless true --server.fileWatcherType none';

export const streamlit: Framework = {
  name: 'Streamlit',
  detect: ({ repo }) => mainPage(repo),
  plan: ({ repo }) => ({
    web: { command: `streamlit run ${shellWords([`./${mainPage(repo)}`])} ${OPTIONS}` },
    packages: unlessDeclared(repo, 'streamlit'),
  }),
};

/** The file with a usual name, or else the only one, that uses Streamlit. */
function mainPage(repo: string): string | undefined {
  const pages = filesIn(repo, '.').filter(
    (name) => name.endsWith('.py') && /^(import|from) streamlit\b/m.test(sourceOf(repo, name)),
  );
  return pages.findLast((name) => USUAL_NAME.test(name)) ?? (pages.length === 1 ? pages[0] : undefined);
}
