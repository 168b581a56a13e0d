import { resolve } from 'node:path';
import type { Command } from 'commander';
import { GearError } from '../../base/errors.ts';
import type { EdgeView } from '../../front/edges/view.ts';
import { segment } from '../api-path.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, defineList, type Register } from '../define.ts';
import { print, table } from '../output.ts';

interface AddOptions extends CommonOptions {
  name?: string;
  listen?: string;
  frontend?: string;
  config?: string;
  master?: string;
  admin?: string;
}

export const edges: Register = (program) => {
  const group = defineForApp(
    program,
    'edges',
    "list, add and remove an app's HAProxy and Caddy edges",
    'gear edges -a shop',
  ).summary('put HAProxy or Caddy in front of an app');
  defineList(group, 'list the edges', list);
  const adding = defineForApp(
    group,
    'add',
    'put HAProxy or Caddy in front of an app',
    'gear edges add haproxy -a shop --listen :80',
  );
  const kind = (name: string, description: string, example: string): Command =>
    defineForApp(adding, name, description, example).option(
      '--name <name>',
      `what to call the edge (default: ${name})`,
    );

  kind(
    'haproxy',
    "put the HAProxy on the daemon's host in front of an app",
    'gear edges add haproxy -a shop --listen :80\ngear edges add haproxy -a shop --frontend https',
  )
    .option('--listen <ip:port>', 'serve plain HTTP at this address, which apps may share')
    .option('--frontend <name>', 'use this frontend of your own instead')
    .option('--config <file>', 'the file that HAProxy loads (default: /etc/haproxy/haproxy.cfg)')
    .option('--master <socket>', "its master's socket (default: /run/haproxy-master.sock)")
    .action((options: AddOptions) => {
      const { listen, frontend, config, master } = options;
      if ((listen === undefined) === (frontend === undefined))
        throw new GearError(
          'usage',
          'Say where HAProxy is to serve the app.',
          'Give either --listen or --frontend.',
        );
      return add(options, {
        kind: 'haproxy',
        listen,
        frontend,
        config: pathOf(config, options),
        master: pathOf(master, options),
      });
    });

  kind('caddy', 'put Caddy in front of an app', 'gear edges add caddy -a shop --listen :443')
    .requiredOption(
      '--listen <ip:port>',
      "the address of one of Caddy's servers, which is made if there is none",
    )
    .option('--admin <url|socket>', 'its admin API (default: http://localhost:2019)')
    .action((options: AddOptions) =>
      add(options, { kind: 'caddy', listen: options.listen, admin: adminOf(options) }),
    );

  defineForApp(
    group,
    'remove <name>',
    'take an app out of one of its edges',
    'gear edges remove -a shop haproxy',
  )
    .option('--force', 'forget the edge even if its program cannot be reached')
    .action(async (name: string, options: CommonOptions & { force?: boolean }) => {
      const { client, path } = appFor(options);
      const url = `${path}/edges/${segment(name)}${options.force ? '?force=true' : ''}`;
      print(options.json, await client.call('DELETE', url), `Removed the edge ${name}.`);
    });
};

async function list(options: CommonOptions): Promise<void> {
  const { client, path, name: app } = appFor(options);
  const views = await client.call<EdgeView[]>('GET', `${path}/edges`);
  const rows = views.map(({ name, state, settings }) => [
    name,
    settings.kind,
    state,
    placeOf(settings),
    settings.kind === 'caddy' ? settings.admin : settings.config,
  ]);
  const errors = views.flatMap(({ name, error }) =>
    error ? [`\n${name}: ${error.message}\n${error.hint}`] : [],
  );
  const text =
    rows.length > 0
      ? [table(['NAME', 'KIND', 'STATE', 'SERVES AT', 'THROUGH'], rows), ...errors].join('\n')
      : `Only the built-in router fronts ${app}. To add HAProxy or Caddy: gear edges add --help`;
  print(options.json, views, text);
}

async function add(options: AddOptions, settings: object): Promise<void> {
  const { client, name: app } = appFor(options);
  const edge = await client.job<EdgeView>('POST', '/v1/edges', json({ app, name: options.name, settings }));
  print(options.json, edge, `The edge ${edge.name} serves ${app} at ${placeOf(edge.settings)}.`);
}

function placeOf(settings: EdgeView['settings']): string {
  return settings.kind === 'haproxy' && settings.frontend
    ? `frontend ${settings.frontend}`
    : `${settings.listen}`;
}

/** The work directory means nothing to a daemon on another host. */
function pathOf(path: string | undefined, options: CommonOptions): string | undefined {
  return path && ('url' in appFor(options).client.daemon ? path : resolve(path));
}

/** Also as a Caddyfile writes it: `localhost:2019` or `unix//run/caddy/admin.sock`. */
function adminOf(options: AddOptions): string | undefined {
  const { admin } = options;
  if (admin === undefined || admin.includes('://')) return admin;
  return /^[^/]+:\d+$/.test(admin) ? `http://${admin}` : pathOf(admin.replace(/^unix\//, ''), options);
}
