import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { announceReady } from '../go-live.ts';
import { type SourceOptions, sendArtifact, withChecksumFlag, withDeployFlags } from '../source.ts';

export const prepare: Register = (program) => {
  const description = 'make a deployment of a file, a URL or standard input (-), and activate nothing';
  withChecksumFlag(
    withDeployFlags(
      defineForApp(
        program,
        'prepare <artifact>',
        description,
        'gear prepare -a api build/api.tar.gz',
      ).summary('make a deployment of an archive, and activate nothing'),
    ),
  ).action(async (artifact: string, options: CommonOptions & SourceOptions) => {
    const { client, name, path } = appFor(options);
    announceReady(options, name, await sendArtifact(artifact, client, `${path}/prepare`, options));
  });
};
