import { dirname, join, relative, resolve } from 'node:path';
import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import { isInside } from '../../base/files.ts';
import { didYouMean, quoted } from '../../base/text.ts';
import { checkoutOf } from '../../gear/app-directory.ts';
import { parseYaml, readAppFile } from '../../gear/config-file.ts';
import type { Environment } from '../../gear/state.ts';
import { stackSchema, type WrittenService as Written } from './compose-schema.ts';
import { interpolated, parseEnvFile } from './interpolate.ts';

export interface Service
  extends Pick<Written, 'image' | 'ports' | 'expose' | 'volumes' | 'depends_on' | 'network_mode' | 'user'> {
  name: string;
  build?: { context: string; dockerfile?: string; target?: string; args: Environment };
  environment: Environment;
  /** The command of its health check. */
  check: string[] | undefined;
  /** The keys that podman-compose is given as they are. */
  rest: Record<string, unknown>;
}

export interface Stack extends Pick<z.output<typeof stackSchema>, 'networks' | 'secrets'> {
  file: string;
  /** What relative paths start from. */
  directory: string;
  /** Each comes after those that it depends on. */
  services: Service[];
}

/** Reads a compose file, with `variables` and then its `.env` filled in. */
export function readStack(repo: string, file: string, variables: Environment): Stack {
  const text = isInside(repo, join(repo, file)) ? readAppFile(repo, file) : undefined;
  if (text === undefined) throw refusal(file, 'there is no such file', 'Commit it, or correct its path.');
  const directory = join(repo, dirname(file));
  const inRepo = (path: string): string => {
    if (isInside(checkoutOf(repo), resolve(directory, path)) && !/^\w+:\/\/|^git@|^~/.test(path))
      return resolve(directory, path);
    throw refusal(file, `${quoted(path)} is outside the repository`, 'Name a path inside it.');
  };
  const envFile = ({ path, required }: Written['env_file'][number]): Environment => {
    const found = readAppFile(repo, relative(repo, inRepo(path)));
    if (found !== undefined || !required) return parseEnvFile(found ?? '', path);
    throw refusal(
      file,
      `the env_file ${quoted(path)} is missing`,
      'Remove that line, and set the variables with `gear env`.',
    );
  };
  // Left empty, it would turn $PWD/data into the host's /data.
  const known: Environment = { PWD: '.', ...envFile({ path: '.env', required: false }), ...variables };
  const given = (listed: Written['environment']): Environment =>
    Object.fromEntries(
      Object.entries(listed).flatMap(([name, value]) =>
        (value ?? known[name]) === undefined ? [] : [[name, value ?? known[name] ?? '']],
      ),
    );

  const { services, ...sectioned } = parseYaml(
    text,
    file,
    z.preprocess((value) => interpolated(value, known, file), stackSchema),
  );
  const all = Object.entries(services)
    .filter(([, { profiles }]) => profiles.length === 0)
    .map(([name, written]): Service => {
      const {
        image,
        build,
        environment,
        env_file,
        ports,
        expose,
        volumes,
        depends_on,
        healthcheck,
        network_mode,
        user,
        ...rest
      } = written;
      for (const { source } of volumes) if (source && !source.startsWith('/')) inRepo(source);
      const [kind, ...test] = healthcheck?.test ?? [];
      return {
        name,
        image,
        ports,
        expose,
        volumes,
        depends_on,
        network_mode,
        user,
        rest,
        build: build && { ...build, context: inRepo(build.context), args: given(build.args) },
        environment: Object.assign({}, ...env_file.map(envFile), given(environment)) as Environment,
        check: kind === 'CMD' ? test : kind === 'CMD-SHELL' ? ['/bin/sh', '-c', test.join(' ')] : undefined,
      };
    });
  return { file, directory, ...sectioned, services: inOrder(all, file) };
}

/** The one that application.yml names; or else `web`, the only one with ports, or the only one. */
export function webServiceOf({ file, services }: Stack, chosen: string | undefined): Service {
  const only = (some: Service[]): Service | undefined => (some.length === 1 ? some[0] : undefined);
  const named = services.find(({ name }) => name === (chosen ?? 'web'));
  const web = chosen
    ? named
    : (named ?? only(services.filter(({ ports }) => ports.length > 0)) ?? only(services));
  if (web) return web;
  const names = services.map(({ name }) => name);
  throw refusal(
    file,
    chosen ? `there is no service ${quoted(chosen)}` : 'it is not clear which service takes the requests',
    `${chosen ? didYouMean(chosen, names) : ''}In application.yml, set web_service to one of: ${names.join(', ')}.`,
  );
}

function inOrder(services: Service[], file: string): Service[] {
  const ordered = new Set<Service>();
  const visit = (service: Service, path: string[]): void => {
    if (path.includes(service.name))
      throw refusal(file, `${[...path, service.name].join(' depends on ')}`, 'Break the circle.');
    const shared = /^service:(.+)/.exec(service.network_mode ?? '')?.[1];
    if (shared) service.depends_on = { [shared]: { condition: 'service_started' }, ...service.depends_on };
    for (const [name, { condition }] of ordered.has(service) ? [] : Object.entries(service.depends_on)) {
      const other = services.find((each) => each.name === name);
      if (!other)
        throw refusal(
          file,
          `${service.name} depends on ${quoted(name)}, which is no service`,
          'Correct the name.',
        );
      if (condition === 'service_healthy' && !other.check)
        throw refusal(
          file,
          `${service.name} waits for ${name} to be healthy, which has no healthcheck`,
          `Give ${name} one in this file.`,
        );
      visit(other, [...path, service.name]);
    }
    ordered.add(service);
  };
  for (const service of services) visit(service, []);
  return [...ordered];
}

function refusal(file: string, cause: string, hint: string): GearError {
  return new GearError('invalid_config', `${file}: ${cause}.`, hint);
}
