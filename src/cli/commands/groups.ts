import type { GroupView } from '../../api/groups/routes.ts';
import { segment } from '../api-path.ts';
import { appFor, type CommonOptions, defineForApp, defineList, type Register } from '../define.ts';
import { print, short, table } from '../output.ts';

export const groups: Register = (program) => {
  const group = defineForApp(
    program,
    'groups',
    "list an app's previews and version groups, or remove one",
    'gear config -a shop previews branches\ngit push gear add-login\ngear groups -a shop',
  ).summary('list or remove previews and version groups');
  defineList(group, 'list the groups', list);

  defineForApp(
    group,
    'remove <group>',
    'destroy a group with its data; its branch or tags stay',
    'gear groups remove -a shop add-login',
  ).action(async (name: string, options: CommonOptions) => {
    const { client, path } = appFor(options);
    const removed = await client.call<Pick<GroupView, 'app'>>('DELETE', `${path}/groups/${segment(name)}`);
    print(options.json, removed, `Destroyed ${removed.app}.`);
  });
};

async function list(options: CommonOptions): Promise<void> {
  const { client, name: parent, path } = appFor(options);
  const all = await client.call<GroupView[]>('GET', `${path}/groups`);
  const rows = all.map(({ name, kind, version, app, state, deployment, url }) => [
    name,
    version ? `${kind} ${version}` : kind,
    app,
    state,
    short(deployment),
    url,
  ]);
  print(
    options.json,
    all,
    table(
      ['GROUP', 'KIND', 'APP', 'STATE', 'DEPLOYMENT', 'URL'],
      rows,
      `${parent} has no groups. Pushes make them, once its option previews or version_groups is on.`,
    ),
  );
}
