import { posix } from 'node:path';
import { parse } from 'yaml';
import { isInnerPath } from '../../gear/app-directory.ts';
import { entriesOf, textIn, valueAt } from '../pins/files.ts';
import { combine, type PlanInput, type PlanPart } from '../plan/plan.ts';

const FILE = 'config/database.yml';
const COMPUTED = 'computed-by-erb';

/** Keeps the SQLite files that Active Record's configuration names, and notes a database that nothing provides. */
export function planDatabases({ repo, env }: PlanInput): PlanPart {
  const mode = env.RAILS_ENV ?? env.RACK_ENV ?? 'production';
  const section = valueAt(configuration(repo), mode);
  const isSingle = entriesOf(section).some(([, value]) => typeof value !== 'object');
  const databases: [string, unknown][] = isSingle ? [['primary', section]] : entriesOf(section);
  return combine(
    ...databases.map(([name, settings], index): PlanPart => {
      const [adapter, database, url, host] = ['adapter', 'database', 'url', 'host'].map((key) =>
        valueAt(settings, key),
      );
      if (url !== undefined || typeof adapter !== 'string') return {};
      if (!/sqlite|litedb/.test(adapter)) {
        const isSet =
          host !== undefined ||
          Object.keys(env).some((each) => /DATABASE|^(PG|DB_|MYSQL|POSTGRES)/.test(each));
        const note = `${FILE} needs a ${adapter} server, and no variable names one. Give its address with: gear env set DATABASE_URL=...`;
        return isSet || index > 0 ? {} : { notes: [note] };
      }
      if (typeof database === 'string') return sharing(posix.normalize(database));
      // Rails 7.2 and later can leave the path for the user to fill in.
      if (!/^\w+$/.test(name + mode)) return {};
      const [variable, file] =
        name === 'primary'
          ? ['DATABASE_URL', mode]
          : [`${name.toUpperCase()}_DATABASE_URL`, `${mode}_${name}`];
      return { env: { [variable]: `sqlite3:storage/${file}.sqlite3` }, shared_paths: ['storage/'] };
    }),
  );
}

function sharing(path: string): PlanPart {
  if (path.startsWith('storage/')) return { shared_paths: ['storage/'] };
  const isFile = isInnerPath(path) && posix.extname(path) !== '' && !path.includes(COMPUTED);
  return isFile ? { shared_paths: [path] } : {};
}

/** The file is a template. Where it reads a variable that has a plain default, that default is taken. */
function configuration(repo: string): unknown {
  const text = textIn(repo, FILE)
    .replace(/<%=\s*ENV\.fetch\(["']\w+["'](?:, *|\) *\{ *)["']([\w./-]+)["'] *[)}]\s*%>/g, '$1')
    .replace(/<%=\s*Rails\.root\.join\(["']([\w./-]+)["']\)(?:\.to_s)?\s*%>/g, '$1')
    .replace(/<%=.*?%>/gs, COMPUTED)
    .replace(/<%.*?%>/gs, '');
  try {
    return parse(text, { merge: true, uniqueKeys: false, logLevel: 'error' });
  } catch {
    // Rails says what is wrong with it, if anything is.
    return undefined;
  }
}
