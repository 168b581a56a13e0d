import { resolve } from 'node:path';
import type { CertificateView } from '../../front/certificates/view.ts';
import { segment } from '../api-path.ts';
import { json } from '../client.ts';
import {
  appFor,
  type CommonOptions,
  clientFor,
  defineForApp,
  defineList,
  namedApp,
  type Register,
} from '../define.ts';
import { print, shortTime, table } from '../output.ts';
import { readNamedFile } from '../typed-input.ts';

export const certs: Register = (program) => {
  const group = defineForApp(
    program,
    'certs',
    "list or manage the certificates of apps' domains",
    'gear certs -a shop',
  );
  defineList(group, "list an app's certificates, or with no app, all", list);

  defineForApp(
    group,
    'add <certificate> [key]',
    'serve a certificate from PEM files; one file may hold both, and - is standard input',
    'gear certs add fullchain.pem privkey.pem -a shop\ngear certs add --watch /etc/letsencrypt/live/example.com/{fullchain,privkey}.pem -a shop',
  )
    .option('--watch', "the files are on the daemon's host, which reloads them when they change")
    .action(
      async (certificate: string, key: string | undefined, options: CommonOptions & { watch?: boolean }) => {
        const { client, name, path } = appFor(options);
        const [route, body] = options.watch
          ? ['/v1', { app: name, certificate_path: resolve(certificate), key_path: key && resolve(key) }]
          : [path, { certificate: await readPem(certificate), key: key && (await readPem(key)) }];
        show(options, await client.call<CertificateView[]>('POST', `${route}/certificates`, body));
      },
    );

  defineForApp(
    group,
    'renew [domain]',
    'order from the ACME authority now, and wait for the outcome',
    'gear certs renew -a shop',
  ).action(async (domain: string | undefined, options: CommonOptions) => {
    const { client, path } = appFor(options);
    show(
      options,
      await client.job<CertificateView[]>('POST', `${path}/certificates/renew`, json({ domain })),
    );
  });

  defineForApp(
    group,
    'remove <id>',
    'stop serving a certificate, and delete the copy of its key',
    'gear certs remove 3f9a01bc -a shop',
  ).action(async (id: string, options: CommonOptions) => {
    const { client, path } = appFor(options);
    show(options, await client.call<CertificateView[]>('DELETE', `${path}/certificates/${segment(id)}`));
  });
};

/** The lines under a table that say why a domain has no certificate, or what last went wrong. */
export function notesOn(views: CertificateView[]): string {
  const notes = views.flatMap(({ domain, id, state, reason, error, next_order_at }) => {
    const next = state === 'failed' && next_order_at ? ` (next try: ${shortTime(next_order_at)})` : '';
    const note = error ?? reason;
    return note ? `\n${domain ?? id}: ${note}${next}` : [];
  });
  return notes.length > 0 ? `\n${notes.join('')}` : '';
}

async function list(options: CommonOptions): Promise<void> {
  const path = namedApp(options) ? appFor(options).path : '/v1';
  show(options, await clientFor(options).call<CertificateView[]>('GET', `${path}/certificates`));
}

function show(options: CommonOptions, views: CertificateView[]): void {
  const rows = views.map(({ app, domain, names, state, id, source, expires_at }) => [
    app,
    domain ?? `(${names.join(', ')})`,
    state,
    id ?? '-',
    source ?? '-',
    shortTime(expires_at),
  ]);
  print(
    options.json,
    views,
    table(['APP', 'DOMAIN', 'STATE', 'ID', 'SOURCE', 'EXPIRES'], rows) + notesOn(views),
  );
}

async function readPem(file: string): Promise<string> {
  const { toUtf8 } = await import('../../base/text.ts');
  return toUtf8(await readNamedFile(file)).toString();
}
