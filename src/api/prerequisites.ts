import { execa } from 'execa';
import { GearError } from '../base/errors.ts';
import { hostPath } from '../gear/environment.ts';
import { findOnPath } from '../supervise/path.ts';

const PROGRAMS = {
  git: 'git',
  tar: 'tar',
  find: 'findutils',
  flock: 'util-linux',
  mkfifo: 'coreutils',
  sync: 'coreutils',
};

export async function checkPrerequisites(): Promise<void> {
  const refuse = (message: string, hint: string): GearError => new GearError('helper_failed', message, hint);
  if (process.platform !== 'linux')
    throw refuse('A daemon runs only on Linux.', 'Reach a Linux host with `gear login URL`.');
  for (const [program, debianPackage] of Object.entries(PROGRAMS)) {
    if (!findOnPath(program, hostPath()))
      throw refuse(`${program} is not on the PATH.`, `Install the package ${debianPackage}.`);
  }
  // An older git has no proc-receive hook, and would accept a push without deploying it.
  const { stdout } = await execa('git', ['version'], { cwd: '/' });
  const [major = 0, minor = 0] = stdout.match(/\d+/g)?.map(Number) ?? [];
  if (major * 1000 + minor < 2030) throw refuse(`This host has ${stdout}.`, 'Install git 2.30 or later.');
}
