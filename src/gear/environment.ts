import { dirname, join, relative } from 'node:path';
import type { Address } from '../base/address.ts';
import { assetPath } from '../base/assets.ts';
import { GearError } from '../base/errors.ts';
import { existsSync, statSync } from '../base/guarded-fs.ts';
import { tenancyAt } from '../base/tenancy.ts';
import { isOpenShiftApp } from './app-config.ts';
import { type DeploymentPaths, deploymentPaths, type GearPaths } from './paths.ts';
import { hostsOf } from './settings.ts';
import type { Deployment, Environment, GearState } from './state.ts';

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

const OPENSHIFT_CARTRIDGES = ['NODEJS', 'PYTHON', 'DIY'] as const;

const PLATFORM_NAMES = [
  'APP_NAME',
  'APP_UUID',
  'APP_DNS',
  'GEAR_NAME',
  'GEAR_UUID',
  'GEAR_DNS',
  'HOMEDIR',
  'REPO_DIR',
  'DEPENDENCIES_DIR',
  'BUILD_DEPENDENCIES_DIR',
  'DEPLOYMENTS_DIR',
  'DATA_DIR',
  'LOG_DIR',
  'TMP_DIR',
  'PRIMARY_CARTRIDGE_DIR',
  'CARTRIDGE_SDK_BASH',
  'AUTO_DEPLOY',
  'DEPLOYMENT_BRANCH',
  'KEEP_DEPLOYMENTS',
  'DEPLOYMENT_TYPE',
  'DEPLOYMENT_ID',
  'INSTANCE_ID',
  'PROCESS',
  'INTERNAL_IP',
  'INTERNAL_PORT',
  ...OPENSHIFT_CARTRIDGES.flatMap(
    (name) => [`${name}_IP`, `${name}_PORT`, `${name}_DIR`, `${name}_LOG_DIR`] as const,
  ),
] as const;

type PlatformVariables = Partial<Record<(typeof PLATFORM_NAMES)[number], string>>;

/** What a process is told about where it runs. A build has no id yet. */
export interface Place {
  paths: DeploymentPaths;
  deployment?: string;
  /** The commit and the ref that were built. An artifact has no commit. */
  source?: Pick<Deployment, 'commit' | 'ref'>;
  address?: Address;
  /** Only for an instance's own processes, which are known by its id. */
  instance?: string;
  slot?: string;
  /** For a process that hot deploys will leave running: it is told the links, which follow the active deployment. */
  throughLinks?: boolean;
  /** The cartridge's name in OpenShift v2. */
  cartridge?: string;
}

export function environmentFor(
  gear: GearPaths,
  state: GearState,
  user: Environment,
  place: Place,
): Environment {
  const { address } = place;
  const tmp = `${gear.tmp}/`;
  const asOnOpenShift = { TMPDIR: tmp, TMP: tmp, TMP_DIR: tmp, BASH_ENV: assetPath('openshift-bash-env.sh') };
  const openShift = isOpenShiftApp(place.paths.repo);
  // The user may set these, under either prefix.
  const { commit, ref } = place.source ?? {};
  const defaults = {
    SECRET_TOKEN: state.secret_token,
    NAMESPACE: 'gearshift',
    CLOUD_DOMAIN: 'localhost',
    ...(commit && { COMMIT: commit, REF: ref ?? commit }),
  };
  const account = tenancyAt(gear.home)?.user.name;
  const home = account ? gear.userHome : gear.home;
  const env: Environment = {
    ...inherited(FROM_THE_HOST),
    PATH: account ? publicPath() : hostPath(),
    ...(account && { USER: account, LOGNAME: account, TMPDIR: gear.tmp }),
    ...(openShift && asOnOpenShift),
    ...(commit && { SOURCE_VERSION: commit }),
    ...user,
    HOME: openShift ? `${homeFor(home, place)}/` : home,
    ...(address && { HOST: address.host, PORT: String(address.port) }),
  };
  for (const [name, fallback] of Object.entries(defaults)) {
    const value = env[`OPENSHIFT_${name}`] ?? env[`GEAR_${name}`] ?? fallback;
    env[`OPENSHIFT_${name}`] ??= value;
    env[`GEAR_${name}`] ??= value;
  }
  for (const [name, value] of Object.entries(platformVariables(gear, state, place))) {
    if (value !== undefined) env[`OPENSHIFT_${name}`] = env[`GEAR_${name}`] = value;
  }
  return env;
}

function platformVariables(
  gear: GearPaths,
  { app, id, settings, post }: GearState,
  place: Place,
): PlatformVariables {
  const paths = place.throughLinks ? deploymentPaths(gear.appRoot) : place.paths;
  const [domain] = hostsOf(app, settings);
  // OpenShift apps know the head gear by its having the app's own name.
  const head = post?.head ?? true;
  const variables: PlatformVariables = {
    APP_NAME: app,
    APP_UUID: post?.fleet ?? id,
    APP_DNS: domain,
    GEAR_NAME: head ? app : id,
    GEAR_UUID: id,
    GEAR_DNS: head ? domain : `${id}.${domain}`,
    HOMEDIR: `${homeFor(gear.home, place)}/`,
    REPO_DIR: `${join(paths.checkout, relative(place.paths.checkout, place.paths.repo))}/`,
    DEPENDENCIES_DIR: `${paths.dependencies}/`,
    BUILD_DEPENDENCIES_DIR: `${paths.buildDependencies}/`,
    DEPLOYMENTS_DIR: `${gear.deployments}/`,
    DATA_DIR: `${gear.data}/`,
    LOG_DIR: `${gear.logs}/`,
    TMP_DIR: `${gear.tmp}/`,
    CARTRIDGE_SDK_BASH: assetPath('openshift-sdk.sh'),
    AUTO_DEPLOY: String(settings.auto_deploy),
    DEPLOYMENT_BRANCH: settings.deployment_branch,
    KEEP_DEPLOYMENTS: String(settings.keep_deployments),
    DEPLOYMENT_TYPE: settings.deployment_type,
    DEPLOYMENT_ID: place.deployment,
    INSTANCE_ID: place.instance,
    PROCESS: place.slot,
  };
  // Every cartridge's name for the address is set: a DIY app often reads those of the one that it was ported from.
  for (const name of [...OPENSHIFT_CARTRIDGES, 'INTERNAL'] as const) {
    variables[`${name}_IP`] = place.address?.host;
    variables[`${name}_PORT`] = place.address && String(place.address.port);
  }
  const own = OPENSHIFT_CARTRIDGES.find((name) => name === place.cartridge?.toUpperCase());
  if (own) {
    variables[`${own}_DIR`] = variables.PRIMARY_CARTRIDGE_DIR = `${gear.cartridge(own.toLowerCase())}/`;
    variables[`${own}_LOG_DIR`] = variables.LOG_DIR;
  }
  return variables;
}

function homeFor(usual: string, { paths, throughLinks }: Place): string {
  return !throughLinks && existsSync(paths.home) ? paths.home : usual;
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

/** Without what only root can enter, such as a version manager in its home. */
function publicPath(): string {
  const isOpen = (path: string): boolean =>
    path === '/' || (existsSync(path) && (statSync(path).mode & 0o001) !== 0 && isOpen(dirname(path)));
  return hostPath().split(':').filter(isOpen).join(':');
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
    if (name === 'HOST' && value !== '127.0.0.1')
      throw refuse(
        'HOST is set by Gearshift, to the address at which the app is to listen.',
        'To have the app listen on localhost, set HOST=127.0.0.1. No other value is taken.',
      );
    if (name !== 'HOST' && isReserved(name))
      throw refuse(`${name} is set by Gearshift.`, 'Have the app read it as it is.');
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

export function changedEnvironment(before: Environment, set: Environment, unset: string[]): Environment {
  const env = Object.fromEntries(
    Object.entries({ ...before, ...set }).filter(([name]) => !unset.includes(name)),
  );
  checkEnvironment(env);
  return env;
}
