import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { peek } from '../advice/read.ts';

/** Whether a folder of an Nx workspace is an application. Nx itself infers that where project.json does not say. */
export function isNxApp(top: string, folder: string): boolean {
  const declaration = peek(top, join(folder, 'project.json')) + peek(top, join(folder, 'package.json'));
  const [, type] = /"projectType"\s*:\s*"(\w+)"/.exec(declaration) ?? [];
  if (type) return type === 'application';
  const marks = ['tsconfig.app.json', 'index.html', 'next.config.js', 'next.config.mjs', 'next.config.ts'];
  return declaration !== '' && marks.some((name) => existsSync(join(top, folder, name)));
}
