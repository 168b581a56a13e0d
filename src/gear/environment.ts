import { dirname } from 'node:path';
import type { Address } from '../base/address.ts';
import { GearError } from '../base/errors.ts';
import type { DeploymentPaths, GearPaths } from './paths.ts';
import { hostsOf } from './settings.ts';
import type { Environment, GearState } from './state.ts';

/** All that apps and hooks get of the agent's own environment: facts about the host. */
const FROM_THE_HOST = [
  'LANG',
  'LC_ALL',
  'TZ',
  'USER',
  'LOGNAME',
  'SSL_CERT_FILE',
  'SSL_CERT_DIR',
  'NODE_EXTRA_CA_CERTS',
];

const PLATFORM_NAMES = [
  'APP_NAME',
  'APP_DNS',
  'GEAR_UUID',
  'HOMEDIR',
  'REPO_DIR',
  'DEPENDENCIES_DIR',
  'DEPLOYMENTS_DIR',
  'DATA_DIR',
  'LOG_DIR',
  'TMP_DIR',
  'AUTO_DEPLOY',
  'DEPLOYMENT_BRANCH',
  'KEEP_DEPLOYMENTS',
  'DEPLOYMENT_TYPE',
  'DEPLOYMENT_ID',
  'INSTANCE_ID',
] as const;

type PlatformVariables = Partial<Record<(typeof PLATFORM_NAMES)[number], string>>;

/** What a process is told about where it runs. A build has no id yet, and only an instance has an address. */
export interface Place {
  paths: DeploymentPaths;
  deployment?: string;
  /** A check script gets an instance's address without its id, which marks the instance's own processes. */
  instance?: { id?: string; address: Address };
}

export function environmentFor(
  gear: GearPaths,
  state: GearState,
  user: Environment,
  place: Place,
): Environment {
  const { settings } = state;
  const platform: PlatformVariables = {
    APP_NAME: state.app,
    APP_DNS: hostsOf(state.app, settings)[0],
    GEAR_UUID: state.id,
    HOMEDIR: `${gear.home}/`,
    REPO_DIR: `${place.paths.repo}/`,
    DEPENDENCIES_DIR: `${place.paths.dependencies}/`,
    DEPLOYMENTS_DIR: `${gear.deployments}/`,
    DATA_DIR: `${gear.data}/`,
    LOG_DIR: `${gear.logs}/`,
    TMP_DIR: `${gear.tmp}/`,
    AUTO_DEPLOY: String(settings.auto_deploy),
    DEPLOYMENT_BRANCH: settings.deployment_branch,
    KEEP_DEPLOYMENTS: String(settings.keep_deployments),
    DEPLOYMENT_TYPE: settings.deployment_type,
    ...(place.deployment && { DEPLOYMENT_ID: place.deployment }),
    ...(place.instance?.id && { INSTANCE_ID: place.instance.id }),
  };
  const env: Environment = {
    ...inherited(FROM_THE_HOST),
    PATH: hostPath(),
    ...user,
    HOME: gear.home,
    ...(place.instance && { HOST: place.instance.address.host, PORT: String(place.instance.address.port) }),
  };
  for (const [name, value] of Object.entries(platform))
    env[`OPENSHIFT_${name}`] = env[`GEAR_${name}`] = value;
  return env;
}

export function inherited(names: readonly string[]): Environment {
  return Object.fromEntries(
    names.flatMap((name) => (process.env[name] === undefined ? [] : [[name, process.env[name]]])),
  );
}

/** The agent's PATH, ending with its own Node so that an app always finds one. */
export function hostPath(): string {
  const directories = (process.env.PATH ?? '/usr/local/bin:/usr/bin:/bin').split(':');
  return [
    ...new Set([...directories.filter((path) => path.startsWith('/')), dirname(process.execPath)]),
  ].join(':');
}

export function isReserved(name: string): boolean {
  // The last three are reset by the shell that starts each process.
  if (['PORT', 'HOST', 'HOME', 'GEAR_TASK_ID', 'PWD', 'IFS', 'OPTIND'].includes(name)) return true;
  return PLATFORM_NAMES.some((known) => name === `OPENSHIFT_${known}` || name === `GEAR_${known}`);
}

// The kernel refuses to start a program with one variable over 128 KiB, or about 2 MiB of them.
const MOST_VALUE_BYTES = 120 << 10;
const MOST_TOTAL_BYTES = 1 << 20;

/** Messages name variables and never quote values. An invalid name is not quoted either: it may be a value. */
export function checkEnvironment(env: Environment): void {
  let total = 0;
  for (const [name, value] of Object.entries(env)) {
    const refuse = (message: string, hint: string): GearError =>
      new GearError('invalid_input', message, hint);
    const size = Buffer.byteLength(value);
    total += name.length + size;
    if (!/^[A-Za-z_]\w{0,255}$/.test(name)) {
      throw refuse(
        "A variable's name is not valid.",
        'Use letters, digits and underscores, and no digit first.',
      );
    }
    if (isReserved(name)) throw refuse(`${name} is set by Gearshift.`, 'Have the app read it as it is.');
    if (value.includes('\0'))
      throw refuse(`${name} holds a NUL byte.`, 'Encode the value, in base64 for instance.');
    if (size > MOST_VALUE_BYTES || total > MOST_TOTAL_BYTES) {
      throw refuse(
        `${name} is too large: one value may have 120 KiB, and all together 1 MiB.`,
        "Put large values in a file in the app's data directory.",
      );
    }
  }
}
