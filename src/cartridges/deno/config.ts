import { join } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { existsSync } from '../../base/guarded-fs.ts';
import { lineOfJsonFault } from '../../base/json.ts';
import { findUpwards } from '../../gear/app-directory.ts';
import { readAppFile } from '../../gear/config-file.ts';
import { readPackageJson } from '../node/package-json.ts';
import { entriesOf, valueAt } from '../pins/files.ts';

export interface Task {
  command: string;
  /** The tasks that Deno runs first. */
  dependencies: string[];
  source: string;
}

const STRING = /"(?:\\.|[^"\\\n])*"/.source;

export function configFileOf(repo: string): string | undefined {
  return ['deno.json', 'deno.jsonc'].find((name) => existsSync(join(repo, name)));
}

/** The lock file, which a workspace has at its top. */
export function lockFileOf(repo: string): string | undefined {
  const lock = valueAt(readConfig(repo), 'lock');
  const path = valueAt(lock, 'path') ?? lock;
  if (typeof path === 'string')
    return /^(\.\/)?[\w-][\w./-]*$/.test(path) && existsSync(join(repo, path)) ? path : undefined;
  return lock === false ? undefined : findUpwards(repo, 'deno.lock');
}

/** What `deno task` can run: the tasks of deno.json, and then the scripts of package.json. */
export function tasksOf(repo: string): Map<string, Task> {
  const tasks = new Map<string, Task>();
  for (const [name, command = ''] of Object.entries(readPackageJson(repo).scripts))
    tasks.set(name, { command, dependencies: [], source: 'package.json' });
  for (const [name, task] of entriesOf(valueAt(readConfig(repo), 'tasks'))) {
    const command = valueAt(task, 'command') ?? task;
    tasks.set(name, {
      command: typeof command === 'string' ? command.trim() : '',
      dependencies: entriesOf(valueAt(task, 'dependencies')).map(([, other]) => String(other)),
      source: configFileOf(repo) ?? '',
    });
  }
  return tasks;
}

/** Deno allows comments and trailing commas under either name. */
function readConfig(repo: string): unknown {
  const name = configFileOf(repo);
  const json = ((name && readAppFile(repo, name)) ?? '')
    .replace(
      new RegExp(`(${STRING})|//.*|/\\*[^]*?(?:\\*/|$)`, 'g'),
      (all, text?: string) => text ?? all.replace(/./g, ''),
    )
    .replace(new RegExp(`(${STRING})|,(?=\\s*[}\\]])`, 'g'), '$1');
  try {
    return json.trim() === '' ? {} : JSON.parse(json);
  } catch {
    throw new GearError(
      'invalid_config',
      `${name}:${lineOfJsonFault(json)}: this is not valid JSON.`,
      'Correct the JSON.',
    );
  }
}
