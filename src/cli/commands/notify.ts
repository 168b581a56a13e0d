import type { ListenerView } from '../../api/observe/notifier.ts';
import { type CommonOptions, clientFor, define, type Register } from '../define.ts';
import { print, shortTime, table } from '../output.ts';
import { readNamedFile, segment } from '../typed-input.ts';

const PATH = '/v1/notifications';

export const notify: Register = (program) => {
  const example = 'gear notify add https://ci.example.com/deployed -a shop';
  const group = define(program, 'notify', 'have URLs told when a deploy ends', example);

  define(
    group,
    'add <url>',
    'add a URL; one with a secret in it is better given as - on standard input',
    `${example}\ngear notify add - < slack-url.txt`,
  )
    .option('-a, --app <app>', 'tell it of this app only')
    .action(async (typed: string, options: CommonOptions) => {
      const url = typed === '-' ? (await readNamedFile('-')).toString().trim() : typed;
      const added = await clientFor(options).call<ListenerView & { secret: string }>('POST', PATH, {
        url,
        app: options.app,
      });
      const text = `Added ${added.id}. Try it: gear notify test ${added.id}\nThe key of its Gear-Signature header is shown only now: ${added.secret}`;
      print(options.json, added, text);
    });

  define(group, 'list', 'list them, with how the latest try went', 'gear notify list').action(
    async (options: CommonOptions) => {
      const list = await clientFor(options).call<ListenerView[]>('GET', PATH);
      const rows = list.map(({ id, origin, app, last }) => [
        id,
        origin,
        app ?? '(all)',
        shortTime(last?.at),
        last ? (last.error ?? 'delivered') : '-',
      ]);
      print(
        options.json,
        list,
        rows.length > 0
          ? table(['ID', 'TO', 'APP', 'LAST TRY', 'OUTCOME'], rows)
          : `There is none. Add one: ${example}`,
      );
    },
  );

  define(group, 'test <id>', 'send one a test', 'gear notify test 3f9a01bc').action(
    async (id: string, options: CommonOptions) =>
      print(
        options.json,
        await clientFor(options).call('POST', `${PATH}/${segment(id)}/test`),
        'It was delivered.',
      ),
  );

  define(group, 'remove <id>', 'remove one', 'gear notify remove 3f9a01bc').action(
    async (id: string, options: CommonOptions) =>
      print(
        options.json,
        await clientFor(options).call('DELETE', `${PATH}/${segment(id)}`),
        `Removed ${id}.`,
      ),
  );
};
