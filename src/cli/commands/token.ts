import { Option } from 'commander';
import { SCOPES, type TokenView } from '../../api/views.ts';
import { segment } from '../api-path.ts';
import { type CommonOptions, clientFor, define, defineList, type Register } from '../define.ts';
import { print, say, shortTime, table } from '../output.ts';

export const token: Register = (program) => {
  const group = define(
    program,
    'token',
    'make, list and revoke tokens',
    'gear token create --scope deploy -a shop',
  );

  define(
    group,
    'create',
    'print a new token; it cannot be shown again',
    'gear token create --scope deploy -a shop --name ci --expires 30d',
  )
    .addOption(new Option('--scope <scope>', 'what it may do').choices(SCOPES).makeOptionMandatory())
    .option('-a, --app <app>', 'limit it to one app')
    .option('--name <name>', 'what the list and the audit trail call it')
    .option('--expires <when>', 'a duration such as 90m, 12h or 30d, or a date such as 2031-01-31 (UTC)')
    .action(async (options: CommonOptions & { scope: string; name?: string; expires?: string }) => {
      const { scope, app, name, expires } = options;
      const body = { scope, app, name, expires };
      const made = await clientFor(options).call<TokenView & { token: string }>('POST', '/v1/tokens', body);
      if (made.expires_at && !options.json) say(`It expires at ${shortTime(made.expires_at)}.`);
      print(options.json, made, made.token);
    });

  defineList(group, 'list the tokens', list);

  define(group, 'revoke <id>', 'end a token', 'gear token revoke 3f9a01bc').action(
    async (id: string, options: CommonOptions) => {
      print(
        options.json,
        await clientFor(options).call('DELETE', `/v1/tokens/${segment(id)}`),
        `Revoked ${id}.`,
      );
    },
  );
};

async function list(options: CommonOptions): Promise<void> {
  const all = await clientFor(options).call<TokenView[]>('GET', '/v1/tokens');
  const rows = all.map(({ id, scope, app, created_at, expires_at, expired, name }) => [
    id,
    scope,
    app ?? '(all)',
    shortTime(created_at),
    expires_at ? `${shortTime(expires_at)}${expired ? ' (expired)' : ''}` : 'never',
    name ?? '',
  ]);
  print(
    options.json,
    all,
    table(
      ['ID', 'SCOPE', 'APP', 'CREATED', 'EXPIRES', 'NAME'],
      rows,
      'There is no token. Make one: gear token create --scope deploy',
    ),
  );
}
