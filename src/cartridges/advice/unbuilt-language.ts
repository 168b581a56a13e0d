import { join } from 'node:path';
import { isInside } from '../../base/files.ts';
import { existsSync, statSync } from '../../base/guarded-fs.ts';
import { allHooks } from '../../hooks/find.ts';
import { hasCartridge, languagesIn } from '../languages.ts';
import { buildItYourself } from './how-to-start.ts';

/** A note for a Procfile app in a compiled language, if no hook builds it and its `command` names no file that it has. */
export function unbuiltLanguageNote(repo: string, command: string): string | undefined {
  const found = languagesIn(repo).find(({ language }) => !hasCartridge(language) && language.compiled);
  if (!found || /\.[jw]ar$/.test(found.file) || allHooks(repo, undefined).length > 0) return undefined;
  const isShipped = (word: string): boolean => {
    const path = join(repo, word);
    return word.length < 256 && isInside(repo, path) && existsSync(path) && statSync(path).isFile();
  };
  return command.split(/[\s;&|"']+/).some(isShipped)
    ? undefined
    : buildItYourself(repo, found.language, found.file);
}
