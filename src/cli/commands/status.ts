import type { AppLinks, AppStatus, GearView } from '../../api/views.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { paint, print, short, shortTime, table } from '../output.ts';

export const status: Register = (program) => {
  defineForApp(
    program,
    'status',
    'show what an app is running, and its latest failure',
    'gear status -a shop',
  ).action(async (options: CommonOptions) => {
    const { client, path } = appFor(options);
    const app = await client.call<AppStatus & AppLinks>('GET', path);
    const headline = app.state === 'empty' ? 'has no active deployment' : `is ${app.state}`;
    const notice = app.notice ? [`${paint('yellow', shortTime(app.notice.at))} ${app.notice.text}`] : [];
    print(
      options.json,
      app,
      [
        `${app.name} ${headline}: ${app.url}${app.activity ? `\nUnder way: ${app.activity}` : ''}\nInbox: ${app.inbox}`,
        ...app.gears.map(describeGear),
        ...notice,
      ].join('\n\n'),
    );
  });
};

function describeGear({ id, agent, home, deployment, healthy, in_rotation, instances }: GearView): string {
  const health = healthy ? paint('green', 'healthy') : paint('red', 'not healthy');
  const title = `Gear ${id} on ${agent}: ${deployment ? `${short(deployment)}, ${health}, ` : ''}${in_rotation ? 'in rotation' : 'taking no requests'}\n${home}`;
  const rows = instances.map((i) => [
    i.process,
    short(i.deployment),
    i.role === 'serving' && !i.ready ? 'starting' : i.role,
    i.address,
    i.pids.join(' '),
  ]);
  return rows.length > 0
    ? `${title}\n${table(['PROCESS', 'DEPLOYMENT', 'ROLE', 'ADDRESS', 'PIDS'], rows)}`
    : title;
}
