import type { Verification } from '../../api/views.ts';
import { idQuery } from '../api-path.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print, printable, short } from '../output.ts';

const WORDS: Record<Verification['differences'][number]['change'], string> = {
  added: 'added',
  missing: 'missing',
  contents: 'contents changed',
  mode: 'executable bit changed',
  target: 'link points elsewhere',
  type: 'another kind of file',
};

export const verify: Register = (program) => {
  defineForApp(
    program,
    'verify [deployment]',
    'check a deployment against its manifest, and name what differs',
    'gear verify -a shop',
  )
    .summary("check a deployment's files")
    .action(async (id: string | undefined, options: CommonOptions) => {
      const { client, path } = appFor(options);
      const result = await client.call<Verification>('GET', `${path}/verify${idQuery(id)}`);
      const lines = result.differences.map(
        ({ path, change, gear }) => `\n  ${gear ? `[${gear}] ` : ''}${printable(path)}: ${WORDS[change]}`,
      );
      const away = result.away
        ? `\nNot checked, since they cannot be reached: ${result.away.join(', ')}.`
        : '';
      print(
        options.json,
        result,
        `${short(result.id)} ${result.ok ? 'matches its manifest.' : `differs from its manifest:${lines.join('')}`}${away}`,
      );
      if (!result.ok) process.exitCode = 1;
    });
};
