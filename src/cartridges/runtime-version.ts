import { statSync } from 'node:fs';
import { execa } from 'execa';
import { GearError } from '../base/errors.ts';
import type { Environment } from '../gear/state.ts';
import { findOnPath } from '../supervise/path.ts';

/** What `program --version` prints for an app, which may have a PATH of its own. */
export async function runtimeVersion(program: string, env: Environment): Promise<string> {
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
  const { stdout, failed, all } = await execa(path, ['--version'], {
    env,
    extendEnv: false,
    all: true,
    reject: false,
    timeout: 30_000,
  });
  if (failed)
    throw new GearError(
      'build_failed',
      `${path} does not run: ${all}`,
      "Check it, and the app's environment.",
    );
  return stdout;
}
