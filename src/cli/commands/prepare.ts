import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { type SourceOptions, sendArtifact, withChecksumFlag, withDeployFlags } from '../source.ts';
import { announceReady } from './build.ts';

export const prepare: Register = (program) => {
  const description = 'make a deployment of a file, a URL or standard input (-), and activate nothing';
  withChecksumFlag(
    withDeployFlags(
      defineForApp(program, 'prepare <artifact>', description, 'gear prepare -a api build/api.tar.gz'),
    ),
  ).action(async (artifact: string, options: CommonOptions & SourceOptions) => {
    const { client, name, path } = appFor(options);
    announceReady(options, name, await sendArtifact(artifact, client, `${path}/prepare`, options));
  });
};
