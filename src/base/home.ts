import { homedir } from 'node:os';
import { join } from 'node:path';

export function defaultHome(): string {
  return join(homedir(), '.gearshift');
}

export type HelperName = 'router' | 'log-keeper';

/** Every path in an agent's home. */
export function homePaths(root: string) {
  const run = join(root, 'run');
  return {
    root,
    run,
    gears: join(root, 'gears'),
    trash: join(root, 'gears', '.trash'),
    inbox: (app: string) => join(root, 'inbox', app),
    tokens: join(root, 'tokens.json'),
    gitHooks: join(run, 'git-hooks'),
    socket: join(run, 'agent.sock'),
    lock: join(run, 'agent.lock'),
    helper: (name: HelperName) => ({
      socket: join(run, `${name}.sock`),
      lock: join(run, `${name}.lock`),
      log: join(run, `${name}.log`),
    }),
  };
}

export type HomePaths = ReturnType<typeof homePaths>;
