import { statSync } from 'node:fs';
import { execa } from 'execa';
import { GearError, hasCode } from '../base/errors.ts';
import { tenancyAt } from '../base/tenancy.ts';
import { runQuietly, type Workplace } from '../supervise/command.ts';
import { findOnPath } from '../supervise/path.ts';

/** What `program --version` prints for an app, which may have a PATH of its own. */
export async function runtimeVersion(
  program: string,
  { cwd, env }: Pick<Workplace, 'cwd' | 'env'>,
  flag = '--version',
): Promise<string> {
  const path = findOnPath(program, env.PATH);
  if (!path) {
    throw new GearError(
      'build_failed',
      `${program} is not on the app's PATH.`,
      'Install it on the host, or correct PATH.',
    );
  }
  // While the agent's own Node is still the file that it was started from, there is no need to ask.
  const [found, own] = [statSync(path), statSync('/proc/self/exe')];
  if (found.ino === own.ino && found.dev === own.dev) return process.version;
  if (tenancyAt(cwd)) return isolatedVersion(path, flag, { cwd, env });
  const { stdout, failed, all } = await execa(path, [flag], {
    // A version manager's shim chooses by the files of its working directory.
    cwd,
    env,
    extendEnv: false,
    all: true,
    reject: false,
    timeout: 30_000,
  });
  if (failed) throw doesNotRun(path, all);
  // Java prints its version as an error.
  return stdout || all;
}

/** The number of that version. Undefined if the app's PATH has no such program that runs. */
export async function versionOnPath(
  program: string,
  place: Pick<Workplace, 'cwd' | 'env'>,
  flag?: string,
): Promise<string | undefined> {
  if (!findOnPath(program, place.env.PATH)) return undefined;
  // Asking for the version must not download a toolchain.
  const env = { ...place.env, GOTOOLCHAIN: 'local', RUSTUP_AUTO_INSTALL: '0' };
  try {
    return /\d+\.\d+(\.\d+)?|(?<=")\d+(?=")/.exec(
      await runtimeVersion(program, { ...place, env }, flag),
    )?.[0];
  } catch (error) {
    if (hasCode(error, 'build_failed')) return undefined;
    throw error;
  }
}

/** The program may be the app's own, so it runs like any other command of the app. */
async function isolatedVersion(
  path: string,
  flag: string,
  place: Pick<Workplace, 'cwd' | 'env'>,
): Promise<string> {
  const { status, output } = await runQuietly({ ...place, argv: [path, flag] }, { timeoutMs: 30_000 });
  if (status !== 0) throw doesNotRun(path, output);
  return output.trimEnd();
}

function doesNotRun(path: string, output: string): GearError {
  return new GearError(
    'build_failed',
    `${path} does not run: ${output}`,
    "Check it, and the app's environment.",
  );
}
