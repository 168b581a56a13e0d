import type { Distribution } from '../../api/views.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print, short } from '../output.ts';

export const distribute: Register = (program) => {
  const description = 'send a deployment to every gear that lacks it, and activate nothing';
  defineForApp(program, 'distribute <deployment>', description, 'gear distribute -a shop fa93c9b1')
    .summary('send a deployment to every gear')
    .action(async (prefix: string, options: CommonOptions) => {
      const { client, name, path } = appFor(options);
      const result = await client.job<Distribution>('POST', `${path}/distribute`, json({ id: prefix }));
      const [id, count] = [short(result.id), result.gears.length];
      print(
        options.json,
        result,
        `${id} is on ${count}/${count} gears. To have them all run it: gear activate -a ${name} ${id}`,
      );
    });
};
