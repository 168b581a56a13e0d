import { join } from 'node:path';
import { existsSync } from '../base/guarded-fs.ts';
import type { Cartridge } from './cartridge.ts';
import { buildPythonApp } from './python/build.ts';
import { isPythonApp } from './python/detect.ts';
import { buildDjangoProject } from './python/django-build.ts';
import { ownScripts } from './python/own-code.ts';
import { needsNode, planPythonApp } from './python/plan.ts';
import { usualCommand } from './python/usual-command.ts';
import { provideOpenShiftActivate, reportMissingPython } from './python/virtualenv.ts';

export const python: Cartridge = {
  name: 'python',
  openShiftName: 'python',
  defaultStrategy: 'blue-green',
  hotDeploy: 'replace',
  detect: isPythonApp,
  plan: planPythonApp,
  build: buildPythonApp,
  postBuild: buildDjangoProject,
  webCommand: usualCommand,
  writesToDependencies: (repo) => (needsNode(repo) ? 'building' : undefined),

  receive(site) {
    provideOpenShiftActivate(site);
    reportMissingPython(site);
  },

  environment(env, { dependencies }) {
    const venv = join(dependencies, 'venv');
    // A build's environment is made before the app's scripts are, and its hooks may call them.
    const hasScripts = env.GEAR_DEPLOYMENT_ID === undefined || existsSync(ownScripts(dependencies));
    // A running app writes no bytecode into its deployment. That of its dependencies is made by the build.
    return {
      PYTHONUNBUFFERED: '1',
      PYTHONDONTWRITEBYTECODE: '1',
      ...env,
      VIRTUAL_ENV: venv,
      PATH: [`${venv}/bin`, ...(hasScripts ? [ownScripts(dependencies)] : []), env.PATH].join(':'),
    };
  },
};
