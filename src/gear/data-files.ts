// Tells an app's data from its caches and logs, by the path alone.

const DATABASE = /\.(sqlite3?|db3?|s3db|duckdb|rdb|aof|nedb|ldb|mdb|realm)(-wal|-shm|-journal|\.wal)?$/i;
const UPLOADS = /(^|\/)(uploads?|media|attachments)\//i;
const CACHE_DIRECTORY =
  /(^|\/)([._]*([\w-]+[_-])?caches?|__pycache__|staticfiles|\.(next|nuxt|svelte-kit|astro|angular|turbo|vite|npm|pm2)|storage\/framework\/views)$/i;
const DEPENDENCY_DIRECTORY = /(^|\/)(node_modules|bower_components|site-packages|vendor|\.?venv|\.yarn)$/;
const SCRATCH_DIRECTORY = /(^|\/)\.?(logs?|te?mp|pids|sockets)\//i;
const SCRATCH_FILE =
  /([._-]log([._-][\d._-]+)?(\.gz|\.txt)?|\.(pid|lock|tmp|cache|pyc|tsbuildinfo|eslintcache)|(^|\/)(nohup\.out|logs?\.txt|celerybeat-schedule[^/]*))$/i;
const BUILD_OUTPUT = /\.([cm]?js|css|map|d\.ts)$|\/(dist|build|out)\/.*(\.html|manifest[^/]*\.json)$/;

/** SQLite and DuckDB keep a database's latest transactions in files with these endings, beside it. */
export const JOURNAL_ENDINGS = ['-wal', '-shm', '-journal', '.wal'];

/** Whether a file that an app wrote may be missed: it is no log, cache or temporary file. */
export function isData(path: string): boolean {
  if (UPLOADS.test(path)) return true;
  return !SCRATCH_FILE.test(path) && (isDatabase(path) || !SCRATCH_DIRECTORY.test(path));
}

export function isDatabase(path: string): boolean {
  return DATABASE.test(path);
}

/** Whether a file looks like compiled code, which a start script or a hook makes again in each deployment. */
export function isBuildOutput(path: string): boolean {
  return BUILD_OUTPUT.test(path) && !UPLOADS.test(path);
}

export function isCacheDirectory(path: string): boolean {
  return CACHE_DIRECTORY.test(path) && !UPLOADS.test(path);
}

/** Whether these are the entries of Next's build directory, which may have any name. Next keeps its caches there. */
export function isNextOutput(entries: { name: string }[]): boolean {
  return entries.some(({ name }) => name === 'required-server-files.json');
}

export function isDependencyDirectory(path: string): boolean {
  return DEPENDENCY_DIRECTORY.test(path) && !UPLOADS.test(path);
}

/** For a database's journal, the database. Any other path is returned as it is. */
export function withoutJournalEnding(path: string): string {
  const ending = JOURNAL_ENDINGS.find((each) => path.endsWith(each));
  return ending && (ending !== '.wal' || isDatabase(path)) ? path.slice(0, -ending.length) : path;
}

/** Lists an app's paths for a message, with unusual names quoted. */
export function pathList(paths: string[], most = 5): string {
  const shown = paths.slice(0, most).map((path) => (/^[\w./+-]+$/.test(path) ? path : JSON.stringify(path)));
  return shown.join(', ') + (paths.length > most ? ` and ${paths.length - most} more` : '');
}
