import { join, relative, resolve } from 'node:path';
import { isInside } from '../../base/files.ts';
import { existsSync, mkdirSync, realpathSync } from '../../base/guarded-fs.ts';
import { type Environment, servingInstance } from '../../gear/state.ts';
import { shellWords } from '../../hooks/interpreter.ts';
import { readStack, type Service, type Stack, webServiceOf } from './compose-file.ts';
import { type Image, imageOf } from './images.ts';
import { mapStrings } from './interpolate.ts';
import type { Launch } from './launch.ts';
import { singleScript } from './single.ts';

// Gearshift restarts the stack, keeps its output and has its images.
const OVERRULED = [
  'restart',
  'logging',
  'pull_policy',
  'platform',
  'links',
  'profiles',
  'tty',
  'stdin_open',
  'init',
];

// podman-compose 1.0.3 adds its own network to a network_mode, which podman refuses.
const ONE_NETWORK = `mode= skip=
for word do
  shift
  if [ "$skip" ]; then skip=; continue; fi
  case $word in --network) mode=1 ;; --net | --network-alias) if [ "$mode" ]; then skip=1; continue; fi ;; esac
  set -- "$@" "$word"
done`;

const RUNNING = `trap 'exit 1' USR1
attend() { { podman start --attach "$2" || { echo "exited with status $?"; kill -s USR1 $$ 2>/dev/null; }; } 2>&1 | sed -u "s/^/$1 | /"; }
started() { until podman container inspect --format '{{.State.Status}}' "$1" | grep -qE 'running|exited|stopp'; do sleep 0.1; done; }
healthy() { until podman exec "$@" >/dev/null 2>&1; do sleep 0.5; done; }`;

/**
 * The lines of shell that run a stack. podman-compose makes its networks and containers. They are started here, since
 * its own `up` heeds no condition of depends_on, and goes on when a service has failed.
 */
export async function stackScript(launch: Launch): Promise<string[]> {
  const { stack, web } = read(launch);
  const nameOf = (service: string): string =>
    service === web.name ? launch.name : `${launch.name}-${service}`;
  const services: Record<string, unknown> = {};
  const cases: string[] = [];
  for (const service of stack.services) {
    const image = asItsUser(imageOf(launch.contents, service.name), service);
    const isWeb = service === web;
    const { exports, flags } = launch.settings(service.name, image, variablesOf(launch, service, isWeb));
    if (isWeb) flags.push(...launch.publish, ...(await launch.dataMounts(image)));
    for (const volume of service.volumes) flags.push(await mountFlag(launch, stack, volume, image));
    if (!service.network_mode)
      flags.push(...aliasesOf(service, stack).map((alias) => `--network-alias=${alias}`));
    const own = `set -- ${shellWords(flags)} "$@"`;
    cases.push(`--name=${nameOf(service.name)})`, ...exports, `${own} ;;`);
    // The router reaches the web service at the instance's address, in place of the port that the file gives it.
    const inner = launch.contents.port ?? Number(launch.variables.PORT);
    services[service.name] = {
      ...Object.fromEntries(Object.entries(service.rest).filter(([key]) => !OVERRULED.includes(key))),
      image: launch.holdings.imageName(image),
      container_name: nameOf(service.name),
      user: service.user,
      network_mode: service.network_mode?.replace(
        /^service:(.+)/,
        (_, name: string) => `container:${nameOf(name)}`,
      ),
      ports: service.ports.filter(({ target }) => !isWeb || target !== inner).map(({ written }) => written),
    };
  }
  const file = launch.write('compose.json', composeText(stack, services));
  // Between podman-compose and podman, this adds what must stay off a command line or what the former cannot say.
  const between = [
    '#!/bin/sh',
    '[ "$1" = create ] || exec podman "$@"',
    'shift',
    ONE_NETWORK,
    'case $1 in',
    ...cases,
    'esac',
    'exec podman create "$@"',
    '',
  ];
  const compose = [
    'podman-compose',
    `--podman-path=${launch.write('podman', between.join('\n'))}`,
    '--file',
    file,
    '--project-name',
    launch.name,
  ];
  return [
    `${shellWords([...compose, 'up', '--no-build', '--no-start'])} >/dev/null || exit`,
    RUNNING,
    ...startLines(stack, web, nameOf),
  ];
}

/** A command runs in the web service's image, with its variables and user, and in its network while the stack is up. */
export async function stackTaskScript(launch: Launch): Promise<string[]> {
  const { stack, web } = read(launch);
  const image = asItsUser(imageOf(launch.contents, web.name), web);
  const serving = servingInstance(launch.gear.state);
  const joins = serving?.ready && launch.contents.network === 'private';
  const flags = [
    `--network=${joins ? `container:${launch.holdings.nameOf(serving.id)}` : launch.contents.network}`,
  ];
  if (web.user) flags.push(`--user=${web.user}`);
  if (typeof web.rest.working_dir === 'string') flags.push(`--workdir=${web.rest.working_dir}`);
  for (const volume of web.volumes) flags.push(await mountFlag(launch, stack, volume, image));
  return singleScript(launch, variablesOf(launch, web, true), flags, image);
}

function read({ paths, contents, variables }: Launch): { stack: Stack; web: Service } {
  const stack = readStack(paths.repo, contents.compose ?? '', { PORT: '0', ...variables });
  return { stack, web: webServiceOf(stack, contents.web) };
}

/** Only the web service gets the app's whole environment. The others get what the file gives them. */
function variablesOf({ variables, markers }: Launch, { environment }: Service, isWeb: boolean): Environment {
  const { HOST, PORT } = variables;
  return isWeb
    ? { ...variables, ...environment, ...markers, ...(HOST && PORT && { HOST, PORT }) }
    : { ...environment, ...markers };
}

/** The names beside its own by which the other services may look for it. */
function aliasesOf({ name, rest }: Service, { services }: Stack): string[] {
  const links = services.flatMap((other) => [other.rest.links].flat()).map((link) => String(link).split(':'));
  const aliases = [rest.container_name, ...links.filter(([to]) => to === name).map(([, alias]) => alias)];
  return aliases.filter((alias) => typeof alias === 'string');
}

/** A name was looked up at the build. A number may come from a variable, which can have changed since. */
function asItsUser(image: Image, { user }: Service): Image {
  const [, uid, gid] = /^(\d+)(?::(\d+))?$/.exec(user ?? '') ?? [];
  return uid === undefined ? image : { ...image, uid: Number(uid), gid: Number(gid ?? 0) };
}

/** Nothing may write to a deployment, so what is to be written to lives in the data directory. */
async function mountFlag(
  launch: Launch,
  stack: Stack,
  volume: Service['volumes'][number],
  image: Image,
): Promise<string> {
  const { type, source, target, read_only } = volume;
  const mount = (path: string, readOnly = read_only): string =>
    `--volume=${path}:${target}:${readOnly ? 'ro' : 'rw'}${isInside(launch.gear.paths.home, path) ? ',z' : ''}`;
  if (type === 'tmpfs') return `--tmpfs=${target}`;
  if (source === undefined) return `--volume=${target}`;
  if (source.startsWith('/')) return mount(source);
  const { repo, checkout } = launch.paths;
  const named = type !== 'bind' && /^[a-zA-Z0-9][\w.-]*$/.test(source);
  const path = resolve(stack.directory, source);
  if (!named && existsSync(path))
    return mount(path, read_only || !isInside(launch.gear.paths.shared, realpathSync(path)));
  const unnamed = isInside(repo, path)
    ? join('.paths', relative(repo, path))
    : join('.top-paths', relative(checkout, path));
  const kept = join(launch.volumes, named ? source : unnamed);
  if (!existsSync(kept)) {
    mkdirSync(kept, { recursive: true });
    await launch.giveTo(image, kept);
  }
  return mount(kept);
}

function composeText({ networks, secrets, directory }: Stack, services: Record<string, unknown>): string {
  const each = (section: Stack['networks'], change: (entry: Record<string, unknown>) => unknown): unknown =>
    Object.fromEntries(Object.entries(section ?? {}).map(([name, entry]) => [name, change(entry ?? {})]));
  const file = {
    services,
    // Under a name of its own, a network would outlast the stack.
    networks: each({ default: {}, ...networks }, (network) =>
      network.external ? network : { ...network, name: undefined },
    ),
    secrets: each(secrets, (secret) =>
      typeof secret.file === 'string' ? { file: resolve(directory, secret.file) } : secret,
    ),
    'x-podman': { in_pod: false },
  };
  // Variables have been filled in already.
  return JSON.stringify(mapStrings(file, (text) => text.replaceAll('$', () => '$$')));
}

/** The script ends when the web service does, or when any other fails. */
function startLines({ services }: Stack, web: Service, nameOf: (service: string) => string): string[] {
  const jobOf = (name: string): string => `job${services.findIndex((each) => each.name === name)}`;
  const lines = services.flatMap((service) => [
    ...Object.entries(service.depends_on).map(([name, { condition }]) => {
      if (condition === 'service_completed_successfully') return `wait $${jobOf(name)}`;
      const check = condition === 'service_healthy' && services.find((each) => each.name === name)?.check;
      return check ? `healthy ${shellWords([nameOf(name), ...check])}` : `started ${nameOf(name)}`;
    }),
    `attend ${service.name} ${nameOf(service.name)} & ${jobOf(service.name)}=$!`,
  ]);
  return [...lines, `wait $${jobOf(web.name)}`];
}
