import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** The app that the gear remote of the work tree around us names. */
export function appOfWorkTree(): string | undefined {
  const url =
    plainRemoteUrl() ?? spawnSync('git', ['config', '--get', 'remote.gear.url'], { encoding: 'utf8' }).stdout;
  // Over SSH, as in gear@host:shop, the .git may be left out.
  return (/\/([a-z0-9-]+)\.git\/?\s*$/.exec(url) ??
    /^(?:[^/]+:|ssh:\/\/[^/]+\/)([a-z0-9-]+)(?:\.git)?\s*$/.exec(url))?.[1];
}

/** Starting git is a fifth of a quick command's time, so it is not asked where the remote stands just as it writes one. */
function plainRemoteUrl(): string | undefined {
  if (Object.keys(process.env).some((name) => /^GIT_(DIR|COMMON|CEILING|CONFIG($|_COUNT|_PARAM))/.test(name)))
    return undefined;
  try {
    let top = process.cwd();
    // A HEAD is a bare repository's.
    while (!existsSync(join(top, '.git'))) {
      if (top === dirname(top) || existsSync(join(top, 'HEAD'))) return undefined;
      top = dirname(top);
    }
    const config = readFileSync(join(top, '.git/config'), 'utf8');
    if (/\[include|worktreeconfig/i.test(config) || config.match(/remote\W+gear\W/gi)?.length !== 1)
      return undefined;
    return /^\[remote "gear"\]\n\turl = ([\w:/.@-]+)\n\tfetch = .*\n(\[|$(?!\n|.))/m.exec(config)?.[1];
  } catch {
    return undefined;
  }
}
