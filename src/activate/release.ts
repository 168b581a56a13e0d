import type { Address } from '../base/address.ts';
import { GearError } from '../base/errors.ts';
import type { Report } from '../base/progress.ts';
import { cartridgeNamed } from '../cartridges/index.ts';
import { appEnvironment, type Program, readProgram } from '../cartridges/program.ts';
import type { Place } from '../gear/environment.ts';
import type { Gear } from '../gear/gear.ts';
import type { DeploymentPaths } from '../gear/paths.ts';
import { hostsOf, type Settings, type Strategy } from '../gear/settings.ts';
import { type Environment, findDeployment } from '../gear/state.ts';
import { type Command, shell, type Workplace } from '../supervise/command.ts';
import { respectingFileModes } from '../supervise/read-only.ts';
import type { Subject } from './health.ts';

/** A deployment together with an environment: all that is needed to run something in it. */
export class Release {
  readonly id: string;
  readonly env: Environment;
  readonly paths: DeploymentPaths;
  readonly program: Program;
  readonly #gear: Gear;

  constructor(gear: Gear, id: string, env: Environment) {
    const { dir, cartridge } = findDeployment(gear.state, id);
    this.#gear = gear;
    this.id = id;
    this.env = env;
    this.paths = gear.paths.deployment(dir);
    this.program = readProgram(cartridgeNamed(cartridge), this.paths.repo);
  }

  command(argv: string[], instance?: Place['instance']): Command {
    const shared = findDeployment(this.#gear.state, this.id).files !== 'copied';
    return {
      argv: shared ? respectingFileModes(argv) : argv,
      cwd: this.paths.repo,
      env: this.#variables(instance),
    };
  }

  hookPlace(report: Report): Workplace {
    return {
      cwd: this.paths.repo,
      env: this.#variables(),
      timeoutSeconds: this.#gear.state.settings.hook_timeout,
      report,
    };
  }

  subject(address: Address): Subject {
    const { app, settings } = this.#gear.state;
    return {
      address,
      domain: hostsOf(app, settings)[0],
      script: (command, found) => this.command(shell(command), { address: found }),
    };
  }

  #variables(instance?: Place['instance']): Environment {
    return appEnvironment(this.#gear, this.program.cartridge, this.env, {
      paths: this.paths,
      deployment: this.id,
      instance,
    });
  }
}

export function strategyFor({ cartridge, config }: Program, { deploy_strategy }: Settings): Strategy {
  if (!config.exclusive_data) return deploy_strategy || cartridge.defaultStrategy;
  if (deploy_strategy !== 'blue-green') return 'recreate';
  throw new GearError(
    'invalid_config',
    'The app declares exclusive_data, and blue-green would run two writers on its data directory at once.',
    'Leave deploy_strategy empty or set it to recreate, or remove exclusive_data from application.yml.',
  );
}
