import type { ListenerView } from '../../api/observe/notifier.ts';
import { segment } from '../api-path.ts';
import { type CommonOptions, clientFor, define, defineList, type Register } from '../define.ts';
import { print, shortTime, table } from '../output.ts';
import { readNamedFile } from '../typed-input.ts';

const PATH = '/v1/notifications';

const EXAMPLE = 'gear notify add https://ci.example.com/deployed -a shop';

export const notify: Register = (program) => {
  const group = define(program, 'notify', 'have URLs told when a deploy ends', EXAMPLE);

  define(
    group,
    'add <url>',
    'add a URL; one with a secret in it is better given as - on standard input',
    `${EXAMPLE}\ngear notify add - < slack-url.txt`,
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

  defineList(group, 'list them, with how the latest try went', list);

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

async function list(options: CommonOptions): Promise<void> {
  const all = await clientFor(options).call<ListenerView[]>('GET', PATH);
  const rows = all.map(({ id, origin, app, last }) => [
    id,
    origin,
    app ?? '(all)',
    shortTime(last?.at),
    last ? (last.error ?? 'delivered') : '-',
  ]);
  print(
    options.json,
    all,
    table(['ID', 'TO', 'APP', 'LAST TRY', 'OUTCOME'], rows, `There is none. Add one: ${EXAMPLE}`),
  );
}
