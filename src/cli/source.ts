import { createReadStream, statSync } from 'node:fs';
import type { ClientRequest } from 'node:http';
import { basename } from 'node:path';
import type { Readable } from 'node:stream';
import { type Command, InvalidArgumentError } from 'commander';
import type { DeploymentView } from '../api/views.ts';
import { formatOf, HEAD_BYTES } from '../artifact/format.ts';
import { GearError, messageOf } from '../base/errors.ts';
import { ifExists, readHead } from '../base/files.ts';
import type { Settings } from '../gear/settings.ts';
import { type Client, json } from './client.ts';
import { printable } from './output.ts';
import { requireOwnFiles, ssh } from './ssh/session.ts';

export interface SourceOptions {
  forceCleanBuild?: boolean;
  hotDeploy?: boolean;
  sha256?: string;
}

export function withDeployFlags(command: Command): Command {
  return command
    .option(
      '--force-clean-build',
      'install the dependencies afresh, and put right a deployment that is reused',
    )
    .option('--hot-deploy', 'run no start or stop hooks, and leave running what need not be replaced');
}

export function withChecksumFlag(command: Command): Command {
  return command.option('--sha256 <hex>', 'refuse an artifact with any other checksum', (text) => {
    if (/^[0-9a-f]{64}$/i.test(text)) return text;
    throw new InvalidArgumentError('Give 64 hex digits.');
  });
}

export function flagsOf({ forceCleanBuild, hotDeploy }: SourceOptions): {
  force_clean_build: boolean;
  hot_deploy: boolean;
} {
  return { force_clean_build: forceCleanBuild === true, hot_deploy: hotDeploy === true };
}

/** A file may well have a branch's name, so where the word itself does not tell, the app's type does. */
export async function isArtifact(word: string, client: Client, appPath: string): Promise<boolean> {
  if (word === '-' || isUrl(word) || /^\.{0,2}\/|^\.\.?$|\.(tar|tgz|tbz2?|zip|gz|bz2)$/i.test(word))
    return true;
  if (ssh.daemon) return false;
  if (ifExists(() => statSync(word))?.isFile() && formatOf(readHead(word, HEAD_BYTES))) return true;
  const { deployment_type } = await client.call<Settings>('GET', `${appPath}/config`);
  return (
    deployment_type === 'binary' && (/\.[a-z]+$/i.test(word) || ifExists(() => statSync(word)) !== undefined)
  );
}

/** Gives a URL to the daemon to download, and uploads anything else. */
export function sendArtifact<Answer = DeploymentView & { url: string }>(
  word: string,
  client: Client,
  path: string,
  options: SourceOptions,
  rollout: object = {},
): Promise<Answer> {
  const { sha256 } = options;
  if (isUrl(word))
    return client.job('POST', path, json({ url: word, sha256, ...flagsOf(options), ...rollout }));
  if (word !== '-') requireOwnFiles();
  const stats = word === '-' ? undefined : ifExists(() => statSync(word));
  if (word === '-' ? process.stdin.isTTY : !stats || stats.isDirectory()) {
    const message =
      word === '-'
        ? 'Standard input is a terminal.'
        : stats
          ? `${word} is a directory.`
          : `There is no file ${word}.`;
    throw new GearError(
      'not_found',
      message,
      'Give an archive, or pipe one in: tar czf - -C DIRECTORY . | gear deploy -\nAn app of type git takes a push instead: git push gear main',
    );
  }
  const name = word === '-' ? 'standard input' : printable(basename(word));
  const fields = Object.entries({ name, ...(sha256 && { sha256 }), ...flagsOf(options), ...rollout });
  const query = new URLSearchParams(fields.map(([key, value]): [string, string] => [key, String(value)]));
  const body: Readable = word === '-' ? process.stdin : createReadStream(word, { highWaterMark: 1 << 20 });
  return new Promise((resolve, reject) => {
    body.once('error', (error) =>
      reject(new GearError('not_found', `Cannot read ${name}: ${messageOf(error)}.`, 'Check the file.')),
    );
    const send = (request: ClientRequest): void => {
      request.setHeader('Content-Type', 'application/octet-stream');
      if (stats?.isFile()) request.setHeader('Content-Length', stats.size);
      request.flushHeaders();
      body.once('error', () => request.destroy()).pipe(request);
    };
    client
      .job<Answer>('POST', `${path}/artifact?${query.toString()}`, send)
      .finally(() => body.destroy())
      .then(resolve, reject);
  });
}

function isUrl(word: string): boolean {
  return /^[a-z][a-z0-9+]*:\/\//i.test(word);
}
