import { randomUUID } from 'node:crypto';
import { dirname, join, relative, resolve } from 'node:path';
import { assetPath } from '../../base/assets.ts';
import { isInside, readIfExists } from '../../base/files.ts';
import { existsSync, rmSync, writeFileSync } from '../../base/guarded-fs.ts';
import { hashOfPath } from '../../content/scan.ts';
import { readAppFile } from '../../gear/config-file.ts';
import { runStep, type Workplace } from '../../supervise/command.ts';

export interface Requirements {
  text: string;
  /** The hashes of the wheels, directories and other requirements files that it names. */
  localFiles: Record<string, string | undefined>;
}

export async function readRequirements(repo: string, place: Workplace): Promise<Requirements> {
  const listed = readAppFile(repo, 'requirements.txt') ?? '';
  // An editable install would point at the staging directory.
  const plain = listed.replace(/^[ \t]*(-e|--editable)[ =]+/gm, '');
  const text = words(plain).length > 0 ? plain : await declaredRequirements(repo, place);
  const localFiles: Requirements['localFiles'] = {};
  const follow = async (requirements: string, directory: string): Promise<void> => {
    for (const word of [...words(requirements), place.env.PIP_FIND_LINKS ?? []].flat()) {
      const path = [directory, repo]
        .map((base) => resolve(base, word))
        .find((found) => isInside(repo, found) && existsSync(found));
      const name = path && relative(repo, path);
      if (path === undefined || name === undefined || name in localFiles) continue;
      localFiles[name] = await hashOfPath(path);
      if (/\.(txt|in)$/.test(name)) await follow(readAppFile(repo, name) ?? '', dirname(path));
    }
  };
  await follow(text, repo);
  return { text, localFiles };
}

/** The file is in the repository, since paths in it are relative to there. */
export async function withRequirementsFile(
  repo: string,
  text: string,
  install: (file: string) => Promise<void>,
): Promise<void> {
  if (words(text).length === 0) return;
  const name = '.gear-requirements.txt';
  writeFileSync(join(repo, name), text);
  await install(name);
  rmSync(join(repo, name));
}

async function declaredRequirements(repo: string, place: Workplace): Promise<string> {
  if (!['pyproject.toml', 'setup.py'].some((name) => existsSync(join(repo, name)))) return '';
  const output = join(place.env.GEAR_TMP_DIR ?? '', `.requirements-${randomUUID()}`);
  try {
    await runStep(
      "Reading the app's dependencies",
      ['python3', assetPath('declared_requirements.py'), output],
      place,
      'build_failed',
    );
    return readIfExists(output)?.toString() ?? '';
  } finally {
    rmSync(output, { force: true });
  }
}

function words(requirements: string): string[] {
  const parts = requirements.replace(/(^|\s)#.*/gm, '').split(/[\s=;]+/);
  return parts.map((word) => word.replace(/^(-[rcf](?=.)|file:(\/\/)?)|\[.*/g, '')).filter(Boolean);
}
