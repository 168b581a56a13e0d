import type { DomainView } from '../../api/domain-routes.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print, short, table } from '../output.ts';
import { segment } from '../typed-input.ts';
import { certs, notesOn } from './certs.ts';
import { maintenance } from './maintenance.ts';

export const domains: Register = (program) => {
  const list = async (options: CommonOptions): Promise<void> => {
    const { client, path } = appFor(options);
    show(options, await client.call<DomainView[]>('GET', `${path}/domains`));
  };
  const group = defineForApp(
    program,
    'domains',
    "list, add or remove an app's host names",
    'gear domains add shop.example.com -a shop',
  ).action(list);

  defineForApp(group, 'list', 'list the host names', 'gear domains list -a shop').action(list);

  defineForApp(
    group,
    'add <domain...>',
    'answer for more host names; with --acme, the daemon gets their certificates',
    'gear domains add example.com www.example.com -a shop',
  )
    .option('--deployment <id>', 'have them lead to this one deployment, whichever is active')
    .action(async (names: string[], options: CommonOptions & { deployment?: string }) => {
      const { client, path } = appFor(options);
      const typed = names.flatMap((name) => name.split(',')).filter(Boolean);
      show(
        options,
        await client.call<DomainView[]>('POST', `${path}/domains`, {
          domains: typed,
          deployment: options.deployment,
        }),
      );
    });

  defineForApp(
    group,
    'remove <domain>',
    'stop answering for a host name',
    'gear domains remove www.example.com -a shop',
  ).action(async (name: string, options: CommonOptions) => {
    const { client, path } = appFor(options);
    show(options, await client.call<DomainView[]>('DELETE', `${path}/domains/${segment(name)}`));
  });

  certs(program);
  maintenance(program);
};

function show({ json }: CommonOptions, list: DomainView[]): void {
  const addressed = list.some(({ deployment }) => deployment);
  const rows = list.map(({ domain, url, certificate, deployment }) => [
    domain,
    url,
    certificate?.state ?? 'none',
    ...(addressed ? [deployment ? short(deployment) : 'the active one'] : []),
  ]);
  const notes = notesOn(list.flatMap(({ certificate }) => certificate ?? []));
  print(
    json,
    list,
    table(['DOMAIN', 'URL', 'CERTIFICATE', ...(addressed ? ['DEPLOYMENT'] : [])], rows) + notes,
  );
}
