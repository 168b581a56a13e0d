import { GearError } from '../base/errors.ts';
import { type AppConfig, readAppConfig } from '../gear/app-config.ts';
import { environmentFor, type Place } from '../gear/environment.ts';
import type { Gear } from '../gear/gear.ts';
import type { Environment } from '../gear/state.ts';
import { shell } from '../supervise/command.ts';
import type { Cartridge } from './cartridge.ts';
import { readProcfile } from './procfile.ts';

/** What there is to run in a deployment. It is read from the deployment's files, so it holds on any host. */
export interface Program {
  cartridge: Cartridge;
  config: AppConfig;
  web: string[];
  /** Processes in the Procfile that are not started. */
  unused: string[];
}

export function readProgram(cartridge: Cartridge, repo: string): Program {
  const processes = readProcfile(repo);
  const script = processes.get('web');
  const web = script === undefined ? cartridge.webCommand(repo) : shell(script);
  if (!web) throw nothingToRun();
  return {
    cartridge,
    config: readAppConfig(repo),
    web,
    unused: [...processes.keys()].filter((name) => name !== 'web'),
  };
}

export function nothingToRun(): GearError {
  return new GearError(
    'no_cartridge',
    'Nothing here says how to start the app.',
    'At the top of the repository, add a Procfile with a "web:" line, a package.json with a "start" script ' +
      '(or "main", or a server.js), or an index.html.',
  );
}

/** The environment of anything that runs in a deployment or its build. */
export function appEnvironment(
  gear: Gear,
  cartridge: Cartridge | undefined,
  user: Environment,
  place: Place,
): Environment {
  const env = environmentFor(gear.paths, gear.state, user, place);
  return cartridge?.environment?.(env, place.paths, gear.paths.tools) ?? env;
}
