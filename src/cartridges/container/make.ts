import { join, relative } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { isInside } from '../../base/files.ts';
import { existsSync, readdirSync, readFileSync, rmSync } from '../../base/guarded-fs.ts';
import { tenancyAt } from '../../base/tenancy.ts';
import { quoted } from '../../base/text.ts';
import { type AppConfig, readAppConfig } from '../../gear/app-config.ts';
import type { Environment } from '../../gear/state.ts';
import type { SealingSite } from '../cartridge.ts';
import { readProcfile } from '../procfile.ts';
import { readStack, type Service, webServiceOf } from './compose-file.ts';
import { buildContext } from './context.ts';
import { type Contents, findContents, type Image, imageOf, writeContents } from './images.ts';
import { requireProgram } from './podman.ts';
import { composeFileOf, dockerfileOf, savedImageIn } from './sources.ts';
import { isPodmans, variablesInside } from './variables.ts';
import { type Recipe, Workshop } from './workshop.ts';

const USUAL_PORTS = [80, 8080, 3000, 8000, 5000];
const OF_THE_COMMIT = ['GEAR_COMMIT', 'GEAR_REF', 'SOURCE_VERSION'];
const PARTS_OF_A_SAVED_IMAGE =
  /^(blobs|index\.json|oci-layout|manifest\.json|repositories|[0-9a-f]{64}(\.json|\.tar(\.gz)?)?|sha256:[0-9a-f]{64})$/;

/** Puts the app's one image into the staged deployment. */
export async function makeImage(site: SealingSite): Promise<void> {
  const { paths, place } = site;
  const config = readAppConfig(paths.repo);
  const image = await imageFromSource(site, config);
  const hasCommand = config.processes.web?.command ?? readProcfile(paths.repo).get('web') ?? image.program;
  if (hasCommand === null && config.processes.web?.count !== 0)
    throw new GearError(
      'no_cartridge',
      'The image has no CMD or ENTRYPOINT.',
      'Give it one, or add a "web:" line to a Procfile.',
    );
  const port = config.network === 'host' ? null : (config.port ?? exposedPort(image.ports));
  const network = config.network ?? (port === null ? 'host' : 'private');
  for (const volume of image.volumes.filter((path) => path !== config.data_path)) {
    const text = `What the app writes to the VOLUME ${quoted(volume)} goes with its container. To keep it, name it as data_path in application.yml.`;
    place.report({ type: 'notice', text });
  }
  writeContents(paths, { format: 1, images: { web: image }, web: 'web', port, network, compose: null });
}

/** Puts the image of each service of the app's compose file into the staged deployment. */
export async function makeStackImages(site: SealingSite): Promise<void> {
  const { paths, gear } = site;
  const config = readAppConfig(paths.repo);
  const file = config.compose ?? composeFileOf(paths.repo) ?? 'compose.yaml';
  requireProgram('podman-compose');
  const [other] = [
    ...readProcfile(paths.repo).keys(),
    ...Object.keys(config.processes).filter((name) => config.processes[name]?.command),
  ].filter((name) => name !== 'release');
  if (other)
    throw new GearError(
      'invalid_config',
      `The app has both ${file} and a process ${other}.`,
      `Make ${other} a service of the stack.`,
    );
  // Each instance has a port of its own, so this one only stands for it.
  const stack = readStack(paths.repo, file, {
    ...variablesInside(site.place.env, gear.state.env),
    PORT: '0',
    HOST: '0.0.0.0',
  });
  const web = webServiceOf(stack, config.web_service);
  const network = web.network_mode === 'host' ? 'host' : 'private';
  if (config.network && config.network !== network)
    throw new GearError(
      'invalid_config',
      `application.yml says "network: ${config.network}", and a stack's networks are those of ${file}.`,
      `Remove that key. For the host's network, give ${web.name} "network_mode: host".`,
    );
  for (const { name } of tenancyAt(gear.paths.home) ? stack.services.filter(setsLimits) : []) {
    const text = `The resource limits that ${file} gives ${name} are not applied under isolation. To limit the whole stack: gear config memory_limit SIZE`;
    site.place.report({ type: 'notice', text });
  }
  const images: Contents['images'] = {};
  await Workshop.use(site, async (shop) => {
    for (const service of stack.services) images[service.name] = await serviceImage(shop, service, site);
  });
  const named =
    config.port ??
    web.ports[0]?.target ??
    exposedPort(web.expose.length > 0 ? web.expose : imageOf({ images }, web.name).ports);
  writeContents(paths, {
    format: 1,
    images,
    web: web.name,
    port: (network === 'private' && named) || null,
    network,
    compose: file,
  });
}

/** An isolated app's user may make no cgroup, and podman then ignores these. */
function setsLimits({ rest }: Service): boolean {
  const { resources } = Object(rest.deploy) as { resources?: { limits?: unknown } | null };
  return [rest.mem_limit, rest.cpus, rest.pids_limit, resources?.limits].some(Boolean);
}

async function imageFromSource(site: SealingSite, config: AppConfig): Promise<Image> {
  const { repo } = site.paths;
  const { image } = config;
  if (image) return Workshop.use(site, (shop) => shop.pull(image));
  const dockerfile = config.dockerfile ?? dockerfileOf(repo);
  if (dockerfile) {
    const context = buildContext(repo, dockerfile);
    const recipe = recipeFor(site, context, join(relative(context, repo), dockerfile), {});
    return Workshop.use(site, (shop) => shop.build(recipe));
  }
  const saved = savedImageIn(repo);
  if (saved && saved.count !== 1)
    throw new GearError(
      'invalid_artifact',
      `The archive has ${saved.count} images.`,
      'Save only the one that is to run.',
    );
  if (saved) {
    const imported = await Workshop.use(site, (shop) => shop.import(repo, saved));
    for (const name of readdirSync(repo).filter((each) => PARTS_OF_A_SAVED_IMAGE.test(each)))
      rmSync(join(repo, name), { recursive: true });
    return imported;
  }
  // An archive of such a deployment, with something changed beside the image.
  const earlier = findContents(site.paths)?.images.web;
  if (earlier) return earlier;
  throw new GearError(
    'no_cartridge',
    'The app is to run in a container, and nothing here says from which image.',
    'Add a Dockerfile, or one of the keys image, dockerfile and compose to application.yml.',
  );
}

function serviceImage(
  shop: Workshop,
  { name, build, image, user }: Service,
  site: SealingSite,
): Promise<Image> {
  if (!build) return shop.pull(image ?? '', user);
  const dockerfile = build.dockerfile ?? dockerfileOf(build.context) ?? 'Dockerfile';
  const recipe = recipeFor(site, build.context, dockerfile, build.args, name);
  return shop.build({ ...recipe, target: build.target }, user);
}

/** A Dockerfile gets only the variables that it asks for with ARG, so a new commit leaves its other layers cached. */
function recipeFor(
  { gear, paths, place }: SealingSite,
  context: string,
  name: string,
  given: Environment,
  service?: string,
): Recipe {
  const dockerfile = join(context, name);
  const what = `the image${service ? ` of ${service}` : ''}`;
  if (!isInside(paths.checkout, dockerfile) || !existsSync(dockerfile))
    throw new GearError(
      'invalid_config',
      `There is no ${quoted(name)} to build ${what} from.`,
      'Commit it, or correct its path.',
    );
  const declared = [...readFileSync(dockerfile, 'utf8').matchAll(/^\s*ARG\s+(\w+)/gim)].map(([, arg]) => arg);
  const source = Object.entries(place.env).filter(([variable]) => OF_THE_COMMIT.includes(variable));
  const asked = Object.entries({ ...Object.fromEntries(source), ...gear.state.env, ...given }).filter(
    ([arg]) => declared.includes(arg),
  );
  for (const [arg] of asked.filter(([each]) => isPodmans(each)))
    place.report({
      type: 'notice',
      text: `ARG ${arg} keeps its default, since podman itself would go by that variable.`,
    });
  place.report({ type: 'step', text: `Building ${what} from ${name}` });
  return { context, dockerfile, args: Object.fromEntries(asked.filter(([arg]) => !isPodmans(arg))) };
}

function exposedPort(ports: number[]): number | null {
  const port = ports.length > 1 ? USUAL_PORTS.find((usual) => ports.includes(usual)) : (ports[0] ?? null);
  if (port !== undefined) return port;
  throw new GearError(
    'invalid_config',
    `The image exposes the ports ${ports.join(', ')}.`,
    `Say which of them serves HTTP, in application.yml: "port: ${ports[0]}"`,
  );
}
