import { createWriteStream } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { WARNING_HEADER } from '../../api/views.ts';
import { GearError, hasErrno, messageOf } from '../../base/errors.ts';
import { idQuery } from '../api-path.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print, say, short } from '../output.ts';
import { requireOwnFiles } from '../ssh/session.ts';
import { connectionLost } from '../unreachable.ts';

export const archive: Register = (program) => {
  defineForApp(
    program,
    'archive [deployment]',
    'write a deployment as a tar.gz that deploys elsewhere with the same id',
    'gear archive -a shop > shop.tar.gz',
  )
    .summary('write a deployment as a tar.gz')
    .option(
      '-o, --output <file>',
      'where to write it (default: standard output, or APP-ID.tar.gz on a terminal or with --json)',
    )
    .action(async (wanted: string | undefined, options: CommonOptions & { output?: string }) => {
      const { client, name, path } = appFor(options);
      if (options.json && options.output === '-')
        throw new GearError('usage', '--json needs standard output for itself.', 'Give -o a file.');
      const toFile =
        options.output === undefined ? options.json || process.stdout.isTTY : options.output !== '-';
      if (toFile) requireOwnFiles();
      const response = await client.open(
        'GET',
        `${path}/archive${idQuery(wanted)}`,
        json(),
        'application/gzip',
      );
      const id = String(response.headers['gear-deployment']);
      const warning = response.headers[WARNING_HEADER.toLowerCase()];
      if (warning) say(decodeURIComponent(String(warning)));
      const file = toFile ? (options.output ?? `${name}-${short(id)}.tar.gz`) : '-';
      try {
        await (file === '-' ? pipeline(response, process.stdout, { end: false }) : save(response, file));
      } catch (error) {
        if (hasErrno(error, 'ECONNRESET')) throw connectionLost();
        const where = file === '-' ? 'standard output' : file;
        throw new GearError(
          'invalid_input',
          `Cannot write ${where}: ${messageOf(error).split(',')[0]}.`,
          'Name a file that you can write, on a disk with room.',
        );
      }
      if (file !== '-') print(options.json, { id, file }, `Wrote ${short(id)} to ${file}.`);
    });
};

/** Under another name until it is whole, which also makes it safe to write straight into an inbox. */
async function save(bytes: NodeJS.ReadableStream, file: string): Promise<void> {
  if (file.startsWith('/dev/')) return pipeline(bytes, createWriteStream(file));
  const partial = `${file}.part`;
  try {
    await pipeline(bytes, createWriteStream(partial));
    await rename(partial, file);
  } finally {
    await rm(partial, { force: true });
  }
}
