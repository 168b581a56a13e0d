import { join } from 'node:path';
import { assetPath } from '../base/assets.ts';
import { GearError } from '../base/errors.ts';
import { existsSync } from '../base/guarded-fs.ts';
import { runStep } from '../supervise/command.ts';
import type { BuildSite, Cartridge } from './cartridge.ts';
import { withNetwork } from './network.ts';
import { procfile } from './procfile.ts';
import { readRequirements, withRequirementsFile } from './python/requirements.ts';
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
      ? has([...DECLARATIONS, 'runtime.txt', '.python-version'])
      : has(['app.py', ...WSGI_FILES]) || (has(DECLARATIONS) && !has(['index.html']));
  },
  build,

  environment(env, { dependencies }) {
    const venv = join(dependencies, 'venv');
    // A running app writes no bytecode into its deployment. That of its dependencies is made by the build.
    return {
      PYTHONUNBUFFERED: '1',
      PYTHONDONTWRITEBYTECODE: '1',
      ...env,
      VIRTUAL_ENV: venv,
      PATH: `${venv}/bin:${env.PATH}`,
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

async function build(site: BuildSite): Promise<void> {
  const { repo, dependencies } = site.paths;
  const place = withNetwork(site.place, NETWORK_SETTINGS);
  const venv = join(dependencies, 'venv');
  if (DECLARATIONS.filter((name) => existsSync(join(repo, name))).join() === 'Pipfile') {
    throw new GearError(
      'build_failed',
      'A Pipfile is not read.',
      'Export it: pipenv requirements > requirements.txt',
    );
  }
  provideOpenShiftActivate(site);
  const runtime = await runtimeVersion('python3', place);
  const { text, localFiles } = await readRequirements(repo, place);
  const settings = Object.entries(site.place.env).filter(([name]) => name.startsWith('PIP_'));
  await site.dependencies({ runtime, text, localFiles, settings }, async () => {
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
    await makeRelocatable(venv, place);
  });
}
