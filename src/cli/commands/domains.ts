import type { DomainView } from '../../api/domain-routes.ts';
import { segment } from '../api-path.ts';
import { appFor, type CommonOptions, defineForApp, defineList, type Register } from '../define.ts';
import { print, short, table } from '../output.ts';
import { notesOn } from './certs.ts';

export const domains: Register = (program) => {
  const group = defineForApp(
    program,
    'domains',
    "list, add or remove an app's host names",
    'gear domains add shop.example.com -a shop',
  );
  defineList(group, 'list the host names', list);

  defineForApp(
    group,
    'add <domain...>',
    'answer for more host names; with --acme, the daemon gets their certificates',
    'gear domains add example.com www.example.com -a shop',
  )
    .option('--deployment <deployment>', 'have them lead to this one deployment, whichever is active')
    .action(async (names: string[], options: CommonOptions & { deployment?: string }) => {
      const { client, path } = appFor(options);
      show(
        options,
        await client.call<DomainView[]>('POST', `${path}/domains`, {
          domains: names.flatMap((name) => name.split(',')).filter(Boolean),
          deployment: options.deployment,
        }),
      );
    });

  defineForApp(
    group,
    'remove <domain...>',
    'stop answering for host names',
    'gear domains remove www.example.com -a shop',
  ).action(async (names: string[], options: CommonOptions) => {
    const { client, path } = appFor(options);
    for (const name of names) await client.call('DELETE', `${path}/domains/${segment(name)}`);
    await list(options);
  });
};

async function list(options: CommonOptions): Promise<void> {
  const { client, path } = appFor(options);
  show(options, await client.call<DomainView[]>('GET', `${path}/domains`));
}

function show({ json }: CommonOptions, views: DomainView[]): void {
  const addressed = views.some(({ deployment }) => deployment);
  const rows = views.map(({ domain, url, certificate, deployment }) => [
    domain,
    url,
    certificate?.state ?? 'none',
    ...(addressed ? [deployment ? short(deployment) : 'the active one'] : []),
  ]);
  const notes = notesOn(views.flatMap(({ certificate }) => certificate ?? []));
  print(
    json,
    views,
    table(['DOMAIN', 'URL', 'CERTIFICATE', ...(addressed ? ['DEPLOYMENT'] : [])], rows) + notes,
  );
}
