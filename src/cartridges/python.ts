import { join } from 'node:path';
import { assetPath } from '../base/assets.ts';
import { existsSync } from '../base/guarded-fs.ts';
import { runStep } from '../supervise/command.ts';
import { peek } from './advice/read.ts';
import type { BuildSite, Cartridge } from './cartridge.ts';
import { withNetwork } from './network.ts';
import { procfile } from './procfile.ts';
import { installOwnCode, linkToOwnCode, needsInstalling, ownScripts } from './python/own-code.ts';
import {
  installsItself,
  readRequirements,
  splitRequirements,
  withRequirementsFile,
} from './python/requirements.ts';
import { makeRelocatable, provideOpenShiftActivate } from './python/virtualenv.ts';
import { runtimeVersion } from './runtime-version.ts';

const DECLARATIONS = ['requirements.txt', 'pyproject.toml', 'setup.py', 'Pipfile'];
const WSGI_FILES = ['wsgi/application', 'wsgi.py'];
const NETWORK_SETTINGS = ['pip_index_url', 'pip_extra_index_url', 'pip_cert'];

export const python: Cartridge = {
  name: 'python',
  openShiftName: 'python',
  defaultStrategy: 'blue-green',
  hotDeploy: 'replace',
  receive: provideOpenShiftActivate,
  // A requirements.txt alone may be for a site's tooling, so something must also say what to run.
  detect(repo) {
    const has = (names: string[]): boolean => names.some((name) => existsSync(join(repo, name)));
    return procfile.detect(repo)
      ? has([...DECLARATIONS, 'runtime.txt', '.python-version']) || declaresElsewhere(repo)
      : has(['app.py', ...WSGI_FILES]) || (has(DECLARATIONS) && !has(['index.html']));
  },
  plan: ({ repo }) => ({
    source:
      [...DECLARATIONS, 'app.py', ...WSGI_FILES].find((name) => existsSync(join(repo, name))) ?? 'Procfile',
  }),
  build,

  environment(env, { dependencies }) {
    const venv = join(dependencies, 'venv');
    const scripts = existsSync(ownScripts(dependencies)) ? [ownScripts(dependencies)] : [];
    // A running app writes no bytecode into its deployment. That of its dependencies is made by the build.
    return {
      PYTHONUNBUFFERED: '1',
      PYTHONDONTWRITEBYTECODE: '1',
      ...env,
      VIRTUAL_ENV: venv,
      PATH: [`${venv}/bin`, ...scripts, env.PATH].join(':'),
    };
  },

  webCommand(repo, env) {
    if (existsSync(join(repo, 'app.py'))) return ['python3', 'app.py'];
    const entry = [env.OPENSHIFT_PYTHON_WSGI_APPLICATION ?? [], WSGI_FILES]
      .flat()
      .find((file) => existsSync(join(repo, file)));
    return entry === undefined ? undefined : ['python3', assetPath('serve_wsgi.py'), entry];
  },
};

/** setup.cfg may hold only a linter's settings, and an app that installs its own packages needs no virtualenv. */
function declaresElsewhere(repo: string): boolean {
  const declares =
    splitRequirements(repo) !== undefined || /^install_requires\b/m.test(peek(repo, 'setup.cfg'));
  return declares && !installsItself(repo);
}

async function build(site: BuildSite): Promise<void> {
  const { repo, dependencies } = site.paths;
  const place = withNetwork(site.place, NETWORK_SETTINGS);
  const venv = join(dependencies, 'venv');
  provideOpenShiftActivate(site);
  const runtime = await runtimeVersion('python3', place);
  const { text, localFiles, editables, project } = await readRequirements(repo, place);
  // Where the requirements name the repository, pip installs a copy of it, and its hash is among the inputs.
  const linked = !('' in localFiles) && needsInstalling(repo, project);
  const settings = Object.entries(site.place.env).filter(([name]) => name.startsWith('PIP_'));
  const inputs = {
    runtime,
    text,
    localFiles,
    settings,
    ...(linked && { linked }),
    ...(editables.length > 0 && { editables }),
  };
  await site.dependencies(inputs, async () => {
    const step = (name: string, argv: string[]): Promise<void> => runStep(name, argv, place, 'build_failed');
    place.report({ type: 'step', text: `Installing dependencies in a virtualenv of ${runtime}` });
    // With copies of the interpreter, no link leads out of the deployment.
    await step('python3 -m venv', ['python3', '-m', 'venv', '--clear', '--copies', venv]);
    const pip = [
      join(venv, 'bin/python'),
      '-m',
      'pip',
      'install',
      '--disable-pip-version-check',
      '--no-compile',
      '--no-input',
    ];
    await withRequirementsFile(repo, text, (file) => step('pip install', [...pip, '-r', file]));
    await withRequirementsFile(repo, editables.join('\n'), (file) =>
      step('pip install', [...pip, '--force-reinstall', '--no-deps', '-r', file]),
    );
    if (linked) linkToOwnCode(venv);
    await makeRelocatable(venv, place);
  });
  if (linked) installOwnCode(site.paths, project);
}
