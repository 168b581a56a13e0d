import { join } from 'node:path';
import type { Environment } from '../../gear/state.ts';
import { composeFileOf, dockerfileOf } from '../container/sources.ts';
import { type Call, callsOf, sourceOf } from '../dev-server/calls.ts';
import { imageCommands } from '../dev-server/container.ts';
import { moduleDebug, moduleFile } from '../dev-server/python-source.ts';
import type { Program } from '../program.ts';

const MODE_VARIABLES = ['NODE_ENV', 'RAILS_ENV', 'RACK_ENV', 'FLASK_ENV', 'APP_ENV'];
const PYTHON_SERVER = /^(gunicorn|uvicorn|daphne|hypercorn|granian|waitress-serve|uwsgi)$/;
const SETTINGS = 'DJANGO_SETTINGS_MODULE';

/** Notices for processes that run on a production server, but in their framework's development mode. */
export function debugModeAdvice(program: Program, repo: string, env: Environment): string[] {
  const { cartridge, config, slots, devServer } = program;
  return slots.flatMap(({ name: slot, argv }) => {
    if (slot.includes('.') ? !slot.endsWith('.1') : devServer.notice) return [];
    const [name = ''] = slot.split('.');
    const commands = argv.length > 0 ? [argv] : imageCommands(repo, cartridge.name, config);
    return commands.flatMap((command) => {
      // The earlier steps of a command, such as a build, may need development mode.
      const call = callsOf(repo, command).at(-1);
      if (!call || call.condition !== undefined) return [];
      return [...modeNotice(name, call), ...(name === 'web' ? djangoNotice(program, repo, call, env) : [])];
    });
  });
}

function modeNotice(name: string, { variables, scripts }: Call): string[] {
  const variable = MODE_VARIABLES.find((each) => /^(dev|development|local)$/.test(variables[each] ?? ''));
  if (!variable) return [];
  const setting = `${variable}=${variables[variable]}`;
  const script = scripts.findLast(({ text }) => text.includes(`${variable}=`));
  const place = script
    ? `the "${script.name}" script of ${join(script.directory, 'package.json')}`
    : 'its command';
  return [
    `The ${name} process runs with ${setting}. In that mode, frameworks are slower and may show stack traces to anyone. Remove ${setting} from ${place}.`,
  ];
}

function djangoNotice(program: Program, repo: string, call: Call, env: Environment): string[] {
  const [server = '', ...args] = call.words;
  // Where the plan has turned DEBUG off, it has said so.
  const isOff = program.plan?.env?.GEAR_DJANGO_DEFAULTS && (env.GEAR_DJANGO_DEFAULTS ?? '1') === '1';
  if (!PYTHON_SERVER.test(server) || isOff) return [];
  const line = args.join(' ');
  const root = join(call.directory, /--(?:chdir|pythonpath|app-dir)[ =](\S+)/.exec(line)?.[1] ?? '.');
  const name =
    /DJANGO_SETTINGS_MODULE=(\S+)/.exec(line)?.[1] ??
    call.variables[SETTINGS] ??
    env[SETTINGS] ??
    defaultSettings(program, repo, root, args);
  const file = name && moduleFile(repo, root, name);
  const setting = file ? moduleDebug(repo, root, file) : undefined;
  if (!setting?.on) return [];
  return [
    `${setting.file} has DEBUG = True, so Django shows its debug pages, with source code and settings, to anyone. ` +
      'There, import os, write DEBUG = os.environ.get("DJANGO_DEBUG") == "1", and list the app\'s domains in ALLOWED_HOSTS. ' +
      'Django serves no static files without DEBUG, so use WhiteNoise for those.',
  ];
}

/** The settings module that wsgi.py or asgi.py names, unless another file may choose a different one. */
function defaultSettings(
  { config }: Program,
  repo: string,
  root: string,
  args: string[],
): string | undefined {
  const others = ['.env', '.profile', 'gunicorn.conf.py'].flatMap((file) => [file, join(root, file)]);
  const recipes = [config.dockerfile ?? dockerfileOf(repo), config.compose ?? composeFileOf(repo)];
  if ([...others, ...recipes].some((file) => file && sourceOf(repo, file).includes(SETTINGS)))
    return undefined;
  const module = args.flatMap((word) => /(?:^|=)([\w.]*[wa]sgi)(:\w+)?$/.exec(word)?.[1] ?? []).at(-1);
  const source = sourceOf(repo, (module && moduleFile(repo, root, module)) ?? '');
  return source.split(SETTINGS).length === 2
    ? /^os\.environ.*\s*DJANGO_SETTINGS_MODULE['"]\]?\s*[,=]\s*['"]([\w.]+)['"]\s*(\)|$)/m.exec(source)?.[1]
    : undefined;
}
