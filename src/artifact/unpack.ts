import { mkdirSync } from 'node:fs';
import { OutOfSpace } from '../base/errors.ts';
import { readHead } from '../base/files.ts';
import { HEAD_BYTES, requireFormat } from './format.ts';
import { arrange } from './layout.ts';
import type { Limits } from './limits.ts';
import { TreeWriter } from './tree-writer.ts';

export interface UnpackOrder {
  archive: string;
  /** A new directory to work in, on the same file system as `deployment`. */
  scratch: string;
  deployment: string;
  limits: Limits;
  /** The gear's, or 0. */
  quota: number;
  zipEncoding: string;
}

/** Unpacks an archive as a deployment's `repo/` and `dependencies/`. Returns notices for the user. */
export async function unpack({
  archive,
  scratch,
  deployment,
  limits,
  quota,
  zipEncoding,
}: UnpackOrder): Promise<string[]> {
  const format = requireFormat(readHead(archive, HEAD_BYTES));
  mkdirSync(scratch);
  const writer = new TreeWriter(scratch, limits, quota);
  const notices: string[] = [];
  if (format === 'zip')
    notices.push(...(await (await import('./read-zip.ts')).readZip(archive, writer, zipEncoding)));
  else await (await import('./read-tar.ts')).readTar(archive, format, writer, limits);
  if (writer.diskFull) throw new OutOfSpace({ bytes: writer.diskBytes, files: writer.nodes.size });
  return [...notices, ...arrange(scratch, writer.nodes, deployment)];
}
