import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { announceReady } from '../go-live.ts';
import { flagsOf, type SourceOptions, withDeployFlags } from '../source.ts';

export const build: Register = (program) => {
  const description = 'build a pushed branch, tag or commit, and activate nothing';
  withDeployFlags(
    defineForApp(program, 'build [ref]', description, 'gear build -a shop main').summary(
      'build a pushed ref, and activate nothing',
    ),
  ).action(async (ref: string | undefined, options: CommonOptions & SourceOptions) => {
    const { client, name, path } = appFor(options);
    announceReady(
      options,
      name,
      await client.job('POST', `${path}/build`, json({ ref, ...flagsOf(options) })),
    );
  });
};
