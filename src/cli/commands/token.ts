import { Option } from 'commander';
import { SCOPES, type TokenView } from '../../api/views.ts';
import { type CommonOptions, clientFor, define, type Register } from '../define.ts';
import { print, shortTime, table } from '../output.ts';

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
    'gear token create --scope deploy -a shop',
  )
    .addOption(new Option('--scope <scope>', 'what it may do').choices(SCOPES).makeOptionMandatory())
    .option('-a, --app <app>', 'limit it to one app')
    .action(async (options: CommonOptions & { scope: string }) => {
      const { scope, app } = options;
      const made = await clientFor(options).call<{ token: string }>('POST', '/v1/tokens', { scope, app });
      print(options.json, made, made.token);
    });

  define(group, 'list', 'list the tokens', 'gear token list').action(async (options: CommonOptions) => {
    const list = await clientFor(options).call<TokenView[]>('GET', '/v1/tokens');
    const rows = list.map(({ id, scope, app, created_at }) => [
      id,
      scope,
      app ?? '(all)',
      shortTime(created_at),
    ]);
    print(options.json, list, table(['ID', 'SCOPE', 'APP', 'CREATED'], rows));
  });

  define(group, 'revoke <id>', 'end a token', 'gear token revoke 3f9a01bc').action(
    async (id: string, options: CommonOptions) => {
      print(
        options.json,
        await clientFor(options).call('DELETE', `/v1/tokens/${encodeURIComponent(id)}`),
        `Revoked ${id}.`,
      );
    },
  );
};
