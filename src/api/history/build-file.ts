import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { hasCode } from '../../base/errors.ts';
import { ifExists, readHead, readIfExists } from '../../base/files.ts';
import { parseStored } from '../../base/stored.ts';
import { buildView } from './schemas.ts';
import type { BuildLog, BuildView } from './views.ts';

// The file is a line of JSON, and then the output.
const FORMAT = 1;
const MOST_HEAD_BYTES = 4096;

/** It is not synced, which would hold up the deploy's own writes. A power cut may cost the latest logs. */
export async function writeBuildLog(path: string, { lines, ...view }: BuildLog): Promise<void> {
  const [aside, head] = [`${path}.tmp`, JSON.stringify({ format: FORMAT, ...view })];
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  try {
    await writeFile(aside, `${[head, ...lines].join('\n')}\n`, { mode: 0o600 });
    await rename(aside, path);
  } catch (error) {
    await rm(aside, { force: true });
    throw error;
  }
}

export function readBuildView(path: string): BuildView | undefined {
  const [head = ''] = ifExists(() => readHead(path, MOST_HEAD_BYTES).toString().split('\n', 1)) ?? [];
  return parseHead(path, head);
}

export function readBuildLog(path: string): BuildLog | undefined {
  const [head = '', ...lines] = readIfExists(path)?.toString().split('\n') ?? [];
  const view = parseHead(path, head);
  return view && { ...view, lines: lines.slice(0, -1) };
}

/** Work that is running is never read from its file, so a file that says so is that of a daemon that died. */
function parseHead(path: string, head: string): BuildView | undefined {
  try {
    const view = parseStored(path, head, FORMAT, buildView);
    return view.outcome === 'running' ? { ...view, outcome: 'interrupted' } : view;
  } catch (error) {
    if (hasCode(error, 'state_unreadable') || hasCode(error, 'state_too_new')) return undefined;
    throw error;
  }
}
