import { join } from 'node:path';
import { existsSync, mkdirSync, rmSync, writeFileSync } from '../../base/guarded-fs.ts';
import { tenancyAt } from '../../base/tenancy.ts';
import type { Gear } from '../../gear/gear.ts';
import type { Environment } from '../../gear/state.ts';
import { runStep, type Workplace } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import { withNetwork } from '../network.ts';
import { forUv, pipSettings } from './pip-settings.ts';
import type { Python } from './probe.ts';

const NETWORK_SETTINGS = [
  'pip_index_url',
  'pip_extra_index_url',
  'pip_cert',

  'uv_default_index',
  'uv_index',
  'uv_index_url',
  'uv_extra_index_url',
  'uv_system_certs',
  'uv_native_tls',
  'uv_python_downloads',
  'uv_python_install_mirror',
  'uv_python_downloads_json_url',
];

/** The packages that bring each tool. An older Python gets the newest release that supports it. */
const TOOLS: Record<string, string[]> = {
  uv: ['uv>=0.6,<1'],
  poetry: ['poetry>=1.8,<3', 'poetry-plugin-export'],
  pdm: ['pdm>=2.12,<3'],
};

export function installPlace(place: Workplace): Workplace {
  return withNetwork(place, NETWORK_SETTINGS);
}

/** Where uv keeps packages and Pythons. Apps share it only where they are one user, and so trust each other anyway. */
export function uvDirectory({ paths }: Gear): string {
  return tenancyAt(paths.home) ? join(paths.toolCaches, 'uv') : join(paths.home, '../../cache/uv');
}

/** The environment for uv, which obeys pip's settings unless the same are made for uv itself. */
export function uvEnvironment(gear: Gear, env: Environment): Environment {
  const { env: fromPip } = forUv(pipSettings(env));
  if (env.UV_DEFAULT_INDEX) delete fromPip.UV_INDEX_URL;
  return {
    UV_CACHE_DIR: join(uvDirectory(gear), 'packages'),
    UV_NO_PROGRESS: '1',
    UV_SYSTEM_CERTS: '1',
    ...fromPip,
    ...env,
    ...(fromPip.SSL_CERT_FILE && { SSL_CERT_FILE: fromPip.SSL_CERT_FILE }),
    // A link would let a change to the cache reach a sealed deployment, and the other way round.
    UV_LINK_MODE: 'copy',
  };
}

/** Makes virtualenvs of one Python and installs into them: with uv where the host has it, and else with pip. */
export class Installer {
  readonly place: Workplace;
  readonly python: Python;
  /** The gear's directory for tools and their output. It may be emptied between builds. */
  readonly caches: string;
  readonly #gear: Gear;
  readonly #uv: string | undefined;

  /** A `legacy` app stays with pip, since uv refuses some packages and requirements that pip takes. */
  constructor(gear: Gear, python: Python, place: Workplace, legacy: boolean) {
    this.#gear = gear;
    this.place = place;
    this.python = python;
    this.caches = join(gear.paths.toolCaches, 'python');
    const suitsUv = !legacy && !/^3\.[0-7]\./.test(python.version) && forUv(pipSettings(place.env)).whole;
    this.#uv = suitsUv ? findOnPath('uv', place.env.PATH) : undefined;
  }

  get name(): string {
    return this.#uv ? 'uv' : 'pip';
  }

  get uvEnvironment(): Environment {
    return { ...uvEnvironment(this.#gear, this.place.env), UV_PYTHON_DOWNLOADS: 'never' };
  }

  /** The app's virtualenv. It has pip in either case, so that a hook's `pip install` does not reach the host's Python. */
  async createVirtualenv(venv: string): Promise<void> {
    const { standalone, prefix, executable, wheels } = this.python;
    if (standalone) {
      // Such a Python runs from any path. As a part of the deployment, it goes wherever that is kept or sent.
      const script =
        'rm -rf "$2" && cp -RP "$1/" "$2" && chmod -R u+w "$2" && rm -f "$2"/lib/*/EXTERNALLY-MANAGED';
      return this.#step('Copying Python', ['/bin/sh', '-c', script, 'copy', prefix, venv]);
    }
    // With copies of the interpreter, no link leads out of the deployment.
    const options = ['--clear', '--copies', ...(this.#uv ? ['--without-pip'] : [])];
    await this.#step('python3 -m venv', [executable, '-m', 'venv', ...options, venv]);
    if (this.#uv) await this.install(venv, (wheels.length > 0 ? wheels : ['pip']).join('\n'), ['--quiet']);
  }

  /** Installs the text of a requirements file. That lies in the repository meanwhile, since its paths start there. */
  async install(venv: string, text: string, options: string[] = []): Promise<void> {
    if (!/^[ \t]*[^\s#]/m.test(text)) return;
    const [python, name] = [join(venv, 'bin/python'), '.gear-requirements.txt'];
    writeFileSync(join(this.place.cwd, name), text);
    try {
      if (!this.#uv) {
        const pip = ['-m', 'pip', 'install', '--disable-pip-version-check', '--no-compile', '--no-input'];
        return await this.#step('pip install', [python, ...pip, ...options, '-r', name]);
      }
      // pip takes the best version that any index has, and lets the file's index replace that of its settings.
      const env: Environment = { UV_INDEX_STRATEGY: 'unsafe-best-match', ...this.uvEnvironment };
      if (/^[ \t]*(-i|--index-url)\b/m.test(text))
        for (const variable of ['UV_INDEX_URL', 'UV_DEFAULT_INDEX']) delete env[variable];
      const argv = [this.#uv, 'pip', 'install', '--python', python, ...options, '-r', name];
      await runStep('uv pip install', argv, { ...this.place, env }, 'build_failed');
    } finally {
      rmSync(join(this.place.cwd, name), { force: true });
    }
  }

  /** The path of uv, Poetry or PDM, which is installed for the gear unless it is the host's uv. */
  async provideTool(tool: string): Promise<string> {
    const fromHost = tool === 'uv' ? findOnPath('uv', this.place.env.PATH) : undefined;
    if (fromHost) return fromHost;
    const venv = join(this.caches, `${tool}-${this.python.version}`);
    const done = join(venv, 'installed');
    if (!existsSync(done)) {
      this.place.report({ type: 'step', text: `Installing ${tool}, to read the app's dependencies` });
      mkdirSync(this.caches, { recursive: true });
      await this.createVirtualenv(venv);
      await this.install(venv, (TOOLS[tool] ?? []).join('\n'), ['--quiet']);
      writeFileSync(done, '');
    }
    return join(venv, 'bin', tool);
  }

  #step(name: string, argv: string[]): Promise<void> {
    return runStep(name, argv, this.place, 'build_failed');
  }
}
