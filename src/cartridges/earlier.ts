import { allHooks, runsInStaging, textOf } from '../hooks/find.ts';
import { peek } from './advice/read.ts';
import type { Cartridge } from './cartridge.ts';
import { composeFileOf, dockerfileOf } from './container/sources.ts';
import { mainCommands, withScripts } from './own-commands.ts';
import { startsPhpServer } from './php/detect.ts';

const BUILDS_THE_APP = /\b(go (build|install)|bundle|composer|make)\b/;
const BACKING_SERVICE =
  /(^|\/)(postgres(ql)?|postgis|pgvector|pgadmin4|mysql|mariadb|mongo(db)?|redis|valkey|memcached|rabbitmq|minio|mailhog|mailpit|adminer|elasticsearch|meilisearch)(:|$)/;

/**
 * Whether a repository runs as it is under `earlier`, the cartridge that takes it where the later ones are left out. A
 * container does, and so does an app that builds and starts itself. No later cartridge takes such a repository unasked.
 */
export function runsUnder(earlier: Cartridge, repo: string): boolean {
  if (earlier.runtime) return !composesOnlyServices(repo);
  if (startsPhpServer(withScripts(repo, mainCommands(repo)))) return false;
  // A pre_build hook is also how an app prepares for a cartridge's build.
  const builds = allHooks(repo, earlier.openShiftName).some(
    (hook) =>
      runsInStaging(hook) &&
      (!/\/pre_build[^/]*$/i.test(hook.name) || BUILDS_THE_APP.test(withScripts(repo, textOf(hook)))),
  );
  return builds && (earlier.name === 'static' || mainCommands(repo) !== '');
}

/** Many projects have a compose file that starts only a database for development, and not the app. */
function composesOnlyServices(repo: string): boolean {
  const file = dockerfileOf(repo) ? undefined : composeFileOf(repo);
  const text = file ? peek(repo, file) : '';
  const images = [...text.matchAll(/^[ \t]+image:[ \t]*["']?([^\s"']+)/gm)].map(([, image = '']) => image);
  return (
    images.length > 0 && !/^[ \t]+build:/m.test(text) && images.every((image) => BACKING_SERVICE.test(image))
  );
}
