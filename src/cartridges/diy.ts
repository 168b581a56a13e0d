import { join } from 'node:path';
import { existsSync } from '../base/guarded-fs.ts';
import { findHook, textOf } from '../hooks/find.ts';
import { commandFor } from '../hooks/interpreter.ts';
import type { Cartridge } from './cartridge.ts';
import { procfile } from './procfile.ts';

const OTHER_KINDS = ['package.json', 'requirements.txt', 'setup.py', 'pyproject.toml', 'wsgi.py', 'wsgi'];
const STARTS_A_DAEMON = /OPENSHIFT_(DIY|INTERNAL)_|\bnohup\b|[^&]&\s*$/m;

/** OpenShift's do-it-yourself cartridge: the app's `start` hook puts a server in the background and returns. */
export const diy: Cartridge = {
  name: 'diy',
  openShiftName: 'diy',
  // Such servers keep pid files and take one fixed port, so two of them cannot run side by side.
  defaultStrategy: 'recreate',
  hotDeploy: 'keep',
  daemonPort: 8080,

  // Apps of other kinds may carry a start hook too, which OpenShift ignored.
  detect(repo) {
    const start = findHook(repo, 'start');
    if (!start || !existsSync(start.path) || procfile.detect(repo)) return false;
    if (existsSync(join(repo, 'diy'))) return true;
    const code = textOf(start);
    return (
      STARTS_A_DAEMON.test(code) || (code !== '' && !OTHER_KINDS.some((name) => existsSync(join(repo, name))))
    );
  },

  plan: (app) => ({ source: findHook(app.repo, 'start')?.name ?? 'the start hook' }),

  webCommand(repo) {
    const start = findHook(repo, 'start');
    return start && !start.skipped ? commandFor(repo, start.path) : undefined;
  },
};
