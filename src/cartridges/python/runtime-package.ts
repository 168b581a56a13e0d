import { dirname, join } from 'node:path';
import { assetPath } from '../../base/assets.ts';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  writeFileSync,
} from '../../base/guarded-fs.ts';
import { checkoutOf } from '../../gear/app-directory.ts';
import { shellWords } from '../../hooks/interpreter.ts';
import { dataIn, entriesOf, valueAt } from '../pins/files.ts';
import { ownFolder, ownScripts } from './own-code.ts';
import { listOf, textOf } from './pyproject.ts';

// A deployment has its own copy of assets/python/, so it runs alike after an upgrade and on a gear of another release.

const PACKAGE = 'gearshift_runtime';
const RUNNERS = ['uv', 'poetry', 'pipenv', 'pdm'];

/** `withRunners` adds the stand-ins for `uv run` and its like. */
export function installRuntimePackage(repo: string, withRunners: boolean): void {
  const [dependencies, target] = [dependenciesOf(repo), runtimePackage(repo)];
  mkdirSync(target, { recursive: true });
  const source = assetPath(`python/${PACKAGE}`);
  for (const name of readdirSync(source).filter((each) => each.endsWith('.py')))
    writeFileSync(join(target, name), readFileSync(join(source, name)));
  writeFileSync(join(ownFolder(dependencies), `${PACKAGE}.pth`), `import ${PACKAGE}.hooks\n`);
  if (!withRunners) return;

  writeFileSync(join(target, 'scripts.json'), JSON.stringify(namedScripts(repo)));
  mkdirSync(ownScripts(dependencies), { recursive: true });
  for (const path of RUNNERS.map((name) => join(ownScripts(dependencies), name))) {
    writeFileSync(path, readFileSync(assetPath('python/run.sh')));
    chmodSync(path, 0o755);
  }
}

/** False for an artifact, which comes with whatever its maker installed. */
export function hasRuntimePackage(repo: string): boolean {
  return existsSync(runtimePackage(repo));
}

export function runtimePackage(repo: string): string {
  return join(ownFolder(dependenciesOf(repo)), PACKAGE);
}

/** The dependencies/ of the deployment whose app is in `repo`. */
export function dependenciesOf(repo: string): string {
  return join(dirname(checkoutOf(repo)), 'dependencies');
}

/** Each script of a Pipfile or of PDM as a line of shell. */
export function namedScripts(repo: string): Record<string, Record<string, string>> {
  return {
    pipenv: scriptLines('pipenv', valueAt(dataIn(repo, 'Pipfile'), 'scripts')),
    pdm: scriptLines('pdm', valueAt(dataIn(repo, 'pyproject.toml'), 'tool', 'pdm', 'scripts')),
  };
}

function scriptLines(tool: string, scripts: unknown): Record<string, string> {
  const lines = entriesOf(scripts).flatMap(([name, script]): [string, string][] => {
    const command = textOf(script) ?? valueAt(script, 'cmd') ?? valueAt(script, 'shell');
    const [module, call] = textOf(valueAt(script, 'call'))?.split(':') ?? [];
    const steps = listOf(valueAt(script, 'composite')).map((step) => `${tool} run ${String(step)}`);
    const python = call && `import ${module}; ${module}.${call}${call.includes('(') ? '' : '()'}`;
    const line = Array.isArray(command)
      ? shellWords(command.map(String))
      : (textOf(command) ?? (python ? shellWords(['python', '-c', python]) : steps.join(' && ')));
    const variables = entriesOf(valueAt(script, 'env')).map(
      ([key, value]) => `export ${shellWords([`${key}=${String(value)}`])}; `,
    );
    return line ? [[name, variables.join('') + line.replace(/\{args(?::([^}]*))?\}/g, '$1').trim()]] : [];
  });
  return Object.fromEntries(lines);
}
