import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import { existsSync, statSync } from '../../base/guarded-fs.ts';
import { runQuietly, type Workplace } from '../../supervise/command.ts';

const pythonSchema = z.object({
  version: z.string().regex(/^3\.\d+\.\d+\w*$/),
  /** The real program, where a version manager's shim was run. */
  executable: z.string().startsWith('/'),
  prefix: z.string().startsWith('/'),
  /** Whether it is one of the builds that uv installs, which run from any directory. */
  standalone: z.boolean(),
  /** The wheels of pip, and in older versions of setuptools, that it puts in a new virtualenv. */
  wheels: z.array(z.string()),
});

export type Python = z.output<typeof pythonSchema>;

const SCRIPT = `
import glob, json, os, platform, sys, sysconfig
library = os.path.dirname(os.__file__)
marker = os.path.join(library, "EXTERNALLY-MANAGED")
by_uv = os.path.exists(marker) and "managed by uv" in open(marker).read()
folders = [sysconfig.get_config_var("WHEEL_PKG_DIR") or os.devnull, os.path.join(library, "ensurepip", "_bundled")]
names = ["pip"] + ["setuptools"] * (sys.version_info < (3, 12))
wheels = [sorted(path for folder in folders for path in glob.glob(os.path.join(folder, name + "-*.whl"))) for name in names]
print(json.dumps({
    "version": platform.python_version().rstrip("+"),
    "executable": sys.executable,
    "prefix": os.path.realpath(sys.base_prefix),
    "standalone": by_uv or bool(sysconfig.get_config_var("PYTHON_BUILD_STANDALONE")),
    "wheels": [paths[-1] for paths in wheels if paths],
}))`;

/** What the programs have answered, each with the identity that its files had. Starting Python would slow every push. */
const known = new Map<string, { python: Python; identity: string }>();
const MOST_KNOWN = 1000;

/** Asks a Python about itself. `choice` is whatever else a version manager's shim at `path` may go by. */
export async function probe(path: string, place: Workplace, choice: unknown = ''): Promise<Python> {
  const { cwd, env, signal } = place;
  // Under isolation the answer is the app's word, so no other gear relies on it.
  const key = JSON.stringify([env.GEAR_GEAR_UUID, path, env.PATH, env.PYENV_VERSION, choice]);
  const identityOf = ({ executable }: Python): string =>
    [path, executable].map((file) => existsSync(file) && statSync(file).ctimeMs).join();
  const earlier = known.get(key);
  if (earlier && earlier.identity === identityOf(earlier.python)) return earlier.python;

  const argv = [path, '-I', '-c', SCRIPT];
  const { status, output } = await runQuietly({ argv, cwd, env }, { signal, timeoutMs: 30_000 });
  const python = status === 0 ? parsed(output) : undefined;
  if (!python)
    throw new GearError(
      'build_failed',
      `${path} does not run: ${output}`,
      "Check it, and the app's environment.",
    );
  if (known.size >= MOST_KNOWN) known.clear();
  known.set(key, { python, identity: identityOf(python) });
  return python;
}

function parsed(output: string): Python | undefined {
  try {
    return pythonSchema.parse(JSON.parse(/^\{.*/m.exec(output)?.[0] ?? ''));
  } catch {
    return undefined;
  }
}
